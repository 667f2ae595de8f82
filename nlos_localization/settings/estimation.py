"""Settings of the Localizer."""

from nlos_localization.core.setting import Setting

_ORIGIN = (0.0, 0.0, 0.0)

ESTIMATION = (
    Setting("filter", "link_state", "The filter: a built-in one or a plugin's name."),
    Setting("two_d_mode", False, "Keep the body level at z = 0. Ranges stay slant ranges from the tag's height."),
    Setting("range_stddev", 0.1, "Error of a clear link.", "m", 1e-3, 1e4),
    Setting("acceleration_density", 0.5, "Agility, without IMU or odometry.", "m/s²/√Hz", 1e-4, 1e3),
    Setting("range_scale", 1.0, "Calibration: a range reads range_scale × distance + offset.", "", 0.5, 2.0),
    Setting("max_range", 0.0, "Longer ranges are dropped. 0: the site's size plus 10,000 range_stddev.", "m", 0.0),
    Setting("reorder_window", 0.25, "How late a measurement may be, and still be used.", "s", 0.0, 5.0),
    Setting("sensor_timeout", 1.0, "An input that is quiet for longer counts as silent.", "s", 0.01, 3600.0),
    Setting("alert_limit", 1.0, "The pose is trusted while its horizontal error is bounded by this.", "m", 0.01, 1e6),
    Setting("anchors_file", "", "CSV or YAML file of the anchors' positions in the map frame."),
    Setting("anchors.ids", (), "The anchors, where they are listed as parameters."),
    Setting("anchors.<id>.position", (), "An anchor's position in the map frame.", "m", -1e8, 1e8, length=3),
    Setting("anchors.<id>.offset", 0.0, "Calibration: how much too long this anchor's ranges read.", "m", -1e3, 1e3),
    Setting(
        "anchors.<id>.rpy", (), "Roll, pitch and yaw of an anchor that measures angles.", "rad", -6.3, 6.3, length=3
    ),
    Setting("floor_plan_file", "", "map_server's YAML file. Empty: the map topic, or a recording's map.yaml."),
    Setting("floor_plan.enabled", True, "Use the floor plan, if there is one, to tell which links are blocked."),
    Setting("site_map_file", "", "The range errors by place, as nlos-localization learn writes them."),
    Setting("tags.ids", (), "This robot's tags. Empty: one tag at the body's origin takes every range."),
    Setting("tags.<id>.position", _ORIGIN, "A tag's position in the body frame.", "m", -100.0, 100.0, length=3),
    Setting("tags.<id>.rpy", (), "Roll, pitch and yaw of a tag that measures angles.", "rad", -6.3, 6.3, length=3),
    Setting("initial_pose.yaw", 0.0, "The heading at the first fix alone; needs its yaw_stddev.", "rad", -6.3, 6.3),
    Setting("initial_pose.yaw_stddev", 0.0, "Error of initial_pose.yaw. 0: the heading is unknown.", "rad", 0.0, 3.2),
    Setting(
        "tag_side",
        "auto",
        "Where the tag is when all anchors are in one level plane. auto: below, if they are above 1.2 m, "
        "until an IMU shows otherwise.",
        choices=("auto", "below", "above"),
    ),
)
