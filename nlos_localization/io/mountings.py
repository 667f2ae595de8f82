"""Where the sensors sit on the robot, by /tf_static."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from transforms3d.euler import mat2euler
from transforms3d.quaternions import quat2mat

from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.io.messages import xyz, xyzw
from nlos_localization.settings import Settings

MAX_FRAMES = 10_000


class StaticFrames:
    """The tree of static transforms."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Array]] = {}
        self._found: dict[tuple[str, str], tuple[Vector3, Vector3] | None] = {}  # it is asked for each message

    def add(self, message: Any) -> None:
        """Take a tf2_msgs/TFMessage. As in tf2, a transform that is not finite or no rotation is passed over."""
        self._found.clear()
        for stamped in message.transforms:
            parent, child = stamped.header.frame_id.lstrip("/"), stamped.child_frame_id.lstrip("/")
            translation, (x, y, z, w) = xyz(stamped.transform.translation), xyzw(stamped.transform.rotation)
            usable = all(map(math.isfinite, translation)) and abs(math.hypot(x, y, z, w) - 1.0) < 0.01
            if usable and parent != child and (child in self._parents or len(self._parents) < MAX_FRAMES):
                matrix = np.eye(4)
                matrix[:3, :3], matrix[:3, 3] = quat2mat((w, x, y, z)), translation
                self._parents[child] = parent, matrix

    def mounting(self, body_frame: str, frame: str) -> tuple[Vector3, Vector3] | None:
        """The position and the fixed-axis angles of `frame` in `body_frame`; None if nothing joins them."""
        if (body_frame, frame) not in self._found:
            if len(self._found) >= MAX_FRAMES:
                self._found.clear()
            self._found[body_frame, frame] = self._relative(body_frame, frame)
        return self._found[body_frame, frame]

    def _relative(self, body_frame: str, frame: str) -> tuple[Vector3, Vector3] | None:
        (body_root, body), (root, sensor) = self._in_root(body_frame.lstrip("/")), self._in_root(frame.lstrip("/"))
        if root != body_root:
            return None
        relative = np.linalg.solve(body, sensor)
        x, y, z = relative[:3, 3].tolist()
        roll, pitch, yaw = mat2euler(relative[:3, :3])
        return (x, y, z), (roll, pitch, yaw)

    def settings(
        self, given: Settings, imu_frame: str = "", range_frame: str = "", pose_frame: str = ""
    ) -> dict[str, Any]:
        """The imu.*, pose.* and tags.* settings that the tree supplies and `given` leaves open.

        A tag's frame is named as the tag is, or, on a robot with one tag, is that of the range messages.
        """
        found: dict[str, Any] = {}
        body = given["base_link_frame"]
        if imu_frame and (mounting := self.mounting(body, imu_frame)):
            found["imu.position"], found["imu.rpy"] = mounting
        if pose_frame and (mounting := self.mounting(body, pose_frame)):
            found["pose.position"], found["pose.rpy"] = mounting
        for tag in given["tags.ids"]:
            sole = len(given["tags.ids"]) == 1 and range_frame
            if mounting := self.mounting(body, tag) or (self.mounting(body, range_frame) if sole else None):
                found[f"tags.{tag}.position"] = mounting[0]
        return {name: value for name, value in found.items() if name not in given}

    def _in_root(self, frame: str) -> tuple[str, Array]:
        matrix, passed = np.eye(4), set()
        while frame in self._parents and frame not in passed:
            passed.add(frame)
            frame, step = self._parents[frame]
            matrix = step @ matrix
        return frame, matrix
