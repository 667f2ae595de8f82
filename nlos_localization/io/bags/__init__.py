"""ROS 2 and ROS 1 bags, by way of rosbags: no ROS is needed."""
