"""The lookup rules of tf2, in the plane. tf2_ros itself has no wheel."""

import bisect
import math
from typing import NamedTuple

CACHE_TIME = 10.0  # s


class FailedLookup(Exception):
    """What tf2 raises as a lookup, connectivity or extrapolation error."""


def wrap(angle):
    return math.remainder(angle, math.tau)


class Pose(NamedTuple):
    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0

    @classmethod
    def of(cls, position, rotation):
        """From the fields of a Pose or a Transform message."""
        x, y, z, w = rotation.x, rotation.y, rotation.z, rotation.w
        return cls(position.x, position.y, math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)))

    def __matmul__(self, other):
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        x, y = self.x + cos * other.x - sin * other.y, self.y + sin * other.x + cos * other.y
        return Pose(x, y, wrap(self.yaw + other.yaw))

    def inverse(self):
        return Pose(yaw=-self.yaw) @ Pose(-self.x, -self.y)

    def towards(self, other, share):
        x, y = self.x + share * (other.x - self.x), self.y + share * (other.y - self.y)
        return Pose(x, y, self.yaw + share * wrap(other.yaw - self.yaw))


class TransformBuffer:
    """Interpolates between stamps, never extrapolates, and keeps ten seconds."""

    def __init__(self):
        self.parents = {}
        self.histories = {}  # by child frame: (stamp, pose), oldest first
        self.complaints = []  # what tf2 would log about a broadcaster

    def receive(self, message):
        for stamped in message.transforms:
            parent, child = stamped.header.frame_id, stamped.child_frame_id
            shift, turn = stamped.transform.translation, stamped.transform.rotation
            if not math.isfinite(shift.x + shift.y + shift.z + turn.x + turn.y + turn.z + turn.w):
                self.complaints.append(f"TF_NAN_INPUT for {child}")
            elif abs(turn.x**2 + turn.y**2 + turn.z**2 + turn.w**2 - 1) > 0.01:
                self.complaints.append(f"TF_DENORMALIZED_QUATERNION for {child}")
            else:
                stamp = stamped.header.stamp
                self.insert(parent, child, stamp.sec + stamp.nanosec / 1e9, Pose.of(shift, turn))

    def insert(self, parent, child, t, pose):
        history = self.histories.setdefault(child, [])
        if self.parents.setdefault(child, parent) != parent:
            self.complaints.append(f"{child} has two parents")
        elif any(stamp == t for stamp, _ in history):
            self.complaints.append(f"TF_REPEATED_DATA for {child} at {t}")
        else:
            bisect.insort(history, (t, pose))
            while history[0][0] < history[-1][0] - CACHE_TIME:
                del history[0]

    def newest(self, child):
        return self.histories[child][-1][0] if child in self.histories else -math.inf

    def lookup(self, ancestor, frame, t=None):
        """The stamp, and the pose of `frame` in `ancestor`. None asks for the latest time that all links have."""
        chain = []
        while frame != ancestor:
            if frame not in self.parents:
                raise FailedLookup(f"{frame} is not connected to {ancestor}")
            chain.append(frame)
            frame = self.parents[frame]
        if t is None:
            t = min(map(self.newest, chain))
        pose = Pose()
        for child in chain:
            pose = self._link(child, t) @ pose
        return t, pose

    def _link(self, child, t):
        history = self.histories[child]
        first, last = history[0][0], history[-1][0]
        if not first <= t <= last:
            raise FailedLookup(f"extrapolation: {child} is known from {first:.3f} to {last:.3f}, not at {t:.3f}")
        index = bisect.bisect_left(history, (t,))
        if history[index][0] == t:
            return history[index][1]
        (start, before), (end, after) = history[index - 1 : index + 1]
        return before.towards(after, (t - start) / (end - start))
