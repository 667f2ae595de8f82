"""Settings of the ROS nodes."""

from nlos_localization.core.setting import Setting

NODE = (
    Setting("map_frame", "map", "The anchors' frame."),
    Setting("odom_frame", "odom", "The odometry's frame."),
    Setting("base_link_frame", "base_link", "The body frame."),
    Setting(
        "tf_mode",
        "map_to_odom",
        "The transform to broadcast. map_to_odom needs the odom topic; map_to_base_link is for robots without one.",
        choices=("map_to_odom", "map_to_base_link", "none"),
    ),
    Setting("frequency", 30.0, "Rate of the published pose.", "Hz", 1.0, 1000.0),
    Setting("transform_tolerance", 0.2, "How far map → odom is post-dated.", "s", 0.0, 10.0),
    Setting("autostart", True, "Configure and activate at once. false: wait for a lifecycle manager."),
)
