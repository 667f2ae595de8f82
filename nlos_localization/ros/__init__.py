"""The ROS 2 shell: the only importer of rclpy."""
