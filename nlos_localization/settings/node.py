"""Settings of the ROS nodes."""

from nlos_localization.core.setting import Setting

NODE = (
    Setting("map_frame", "map", "The anchors' frame."),
    Setting("odom_frame", "odom", "The odometry's frame."),
    Setting("base_link_frame", "base_link", "The body frame."),
    Setting("frequency", 30.0, "Rate of the published pose.", "Hz", 0.1, 1000.0),
    Setting("transform_tolerance", 0.2, "How far map → odom is post-dated.", "s", 0.0, 10.0),
)
