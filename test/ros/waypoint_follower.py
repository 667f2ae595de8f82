"""A controller that learns where it is as nav2's controller server does: from /tf and the odometry topic alone."""

import math

from ros.transform_buffer import FailedLookup, Pose, TransformBuffer

# nav2's stock parameters, Humble and Jazzy
PERIOD = 0.05  # s: controller_frequency
COSTMAP_TOLERANCE = 0.3  # s: the costmaps' transform_tolerance
GOAL_TOLERANCE = 0.25  # m: xy_goal_tolerance
MAX_SPEED, MAX_TURN_RATE = 0.5, 1.0
MAX_ACCELERATION, MAX_TURN_ACCELERATION = 2.5, 3.2

ARRIVED = 0.04  # m, by its own belief; the rest of GOAL_TOLERANCE is left for the localizer's error


def clamp(value, limit):
    return max(-limit, min(limit, value))


class WaypointFollower:
    """Stricter than nav2 in one way: nav2 waits up to 0.1 s for a transform, and this does not wait at all."""

    def __init__(self, waypoints):
        self.remaining = list(waypoints)
        self.buffer = TransformBuffer()
        self.speed = self.turn_rate = 0.0
        self.active = False
        self.lookups = 0
        self.failures = []

    def receive_odometry(self, message):
        self.speed, self.turn_rate = message.twist.twist.linear.x, message.twist.twist.angular.z

    def command(self, now):
        """Speed and turn rate for the next period. Drops a waypoint from `remaining` on reaching it."""
        try:
            goal = self._goal_in_body_frame(now)
        except FailedLookup as error:
            if self.active:  # until then, the global costmap is waiting for its first transform
                self.failures.append(str(error))
            return 0.0, 0.0
        distance, bearing = math.hypot(goal.x, goal.y), math.atan2(goal.y, goal.x)
        if distance < ARRIVED:
            del self.remaining[0]
            return 0.0, 0.0
        speed = min(MAX_SPEED, 0.1 + distance) * max(math.cos(bearing), 0.0) ** 2
        turn_rate = clamp(2.5 * bearing, MAX_TURN_RATE)
        return (
            self.speed + clamp(speed - self.speed, MAX_ACCELERATION * PERIOD),
            self.turn_rate + clamp(turn_rate - self.turn_rate, MAX_TURN_ACCELERATION * PERIOD),
        )

    def _goal_in_body_frame(self, now):
        stamp, _ = self.buffer.lookup("map", "base_link")  # the global costmap, the planner, the behaviour tree
        self.active = True
        self.lookups += 1
        if now - stamp > COSTMAP_TOLERANCE:
            raise FailedLookup(f"map → base_link is {now - stamp:.3f} s old")
        stamp, body = self.buffer.lookup("odom", "base_link")  # the local costmap
        _, odom = self.buffer.lookup("map", "odom", stamp)  # the controller brings its plan to that stamp
        return (odom @ body).inverse() @ Pose(*self.remaining[0])
