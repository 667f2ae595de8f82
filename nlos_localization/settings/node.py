"""Settings of the ROS nodes."""

from nlos_localization.core.setting import Setting

NODE = (
    Setting("map_frame", "map", "The anchors' frame."),
    Setting("odom_frame", "odom", "The odometry's frame."),
    Setting("base_link_frame", "base_link", "The body frame."),
    Setting(
        "tf_mode",
        "map_to_odom",
        "The transform to broadcast. map_to_odom needs odometry; map_to_base_link is for robots without any.",
        choices=("map_to_odom", "map_to_base_link", "none"),
    ),
    Setting("frequency", 30.0, "Rate of the published pose.", "Hz", 1.0, 1000.0),
    Setting("transform_tolerance", 0.2, "How far map → odom is post-dated: over 1 / frequency.", "s", 0.0, 10.0),
    Setting("max_correction_speed", 0.0, "How fast corrections under 1 m are applied. 0: at once.", "m/s", 0.0, 100.0),
    Setting("max_correction_turn_rate", 0.0, "Likewise for the heading, under 20°. 0: at once.", "rad/s", 0.0, 100.0),
    Setting("saved_pose_file", "", "Save the pose here every few seconds, and start from it. Empty: do not."),
    Setting("site_map.learn", False, "Go on learning site_map_file, and save it on request and at shutdown."),
    Setting("amcl_names", False, "Also answer to AMCL's names, for scripts that were written for it."),
    Setting("warn_on_nlos", False, "Give every blocked or out-of-reach anchor the diagnostic level WARN."),
    Setting("autostart", True, "Configure and activate at once. false: wait for a lifecycle manager."),
)


# Shared by the cluster nodes and the fusion node. The clusters themselves are skew_laplace.clusters.
DECENTRALIZED = (
    Setting("fusion.period", 0.1, "Time between rounds. A round uses one reading of each anchor.", "s", 0.01, 5.0),
    Setting("fusion.delay", 0.05, "How long readings may take to reach their cluster.", "s", 0.0, 2.0),
)


GATE_NODE = (
    Setting("creep_speed", 0.15, "Top speed while the robot drives to regain trust.", "m/s", 0.01, 10.0),
    Setting("creep_distance", 3.0, "How far it may drive to regain trust. 0: it waits for help.", "m", 0.0, 1000.0),
    Setting("trust_timeout", 1.0, "Hold the robot when the localizer has been silent for so long.", "s", 0.3, 60.0),
)


SIMULATOR_NODE = (
    Setting("start", (), "x, y and yaw at which the robot waits for cmd_vel. Unset: it tours the site.", length=3),
    Setting("publish_clock", False, "Publish /clock from 0, for nodes with use_sim_time. false: stamp by ROS time."),
    Setting("speed", 1.0, "Times real time. Other than 1, it needs publish_clock.", "", 0.01, 100.0),
    Setting("publish_map", False, "Publish the workshop's floor plan on map, as a map_server would."),
)


def allowed_values(setting: Setting) -> str:
    """For a parameter's description, in ROS and in the manual."""
    bounds = [
        f"{word} {bound:g}" for word, bound in (("from", setting.minimum), ("to", setting.maximum)) if bound is not None
    ]
    return ", ".join(filter(None, setting.choices)) or " ".join(bounds)
