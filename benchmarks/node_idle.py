"""The yardstick for the node's CPU time: its subscriptions and output rate, and no work."""

import sys
from contextlib import suppress

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu, Range


def main(executor_name, frequency):
    rclpy.init(args=[], signal_handler_options=rclpy.SignalHandlerOptions.NO)
    node = rclpy.create_node(f"idle_{executor_name}")
    for kind, topic in ((Range, "uwb/range"), (Imu, "imu/data"), (Odometry, "odom")):
        node.create_subscription(
            kind, topic, lambda _: None, QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
        )
    publisher, pose = node.create_publisher(Odometry, "~/odometry", 10), Odometry()
    node.create_timer(1.0 / float(frequency), lambda: publisher.publish(pose))
    if executor_name == "events":
        from rclpy.experimental import EventsExecutor

        executor = EventsExecutor()
    else:
        executor = SingleThreadedExecutor()
    executor.add_node(node)
    with suppress(KeyboardInterrupt):
        while rclpy.ok():
            executor.spin_once(1.0 if executor_name == "events" else None)


if __name__ == "__main__":
    main(*sys.argv[1:])
