"""A consumer-grade IMU at the body's origin, wheel encoders, and a visual or lidar odometry."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import XY
from nlos_localization.core.kinematics import GRAVITY
from nlos_localization.core.rotations import planar
from nlos_localization.simulation.random_field import RandomField
from nlos_localization.simulation.robots import Trajectory

# Three accelerometer axes (m/s²), then three gyroscope axes (rad/s).
IMU_BIAS = np.repeat([0.06, 0.004], 3)
IMU_DRIFT = np.repeat([0.01, 0.0004], 3)  # over about 100 s
IMU_NOISE_DENSITY = np.repeat([0.003, 0.0003], 3)  # per √Hz, at rest
IMU_SCALE_ERROR = 0.003
VIBRATION = 1.0  # the noise grows by this share for each m/s

WHEEL_SCALE_ERROR = (0.015, 0.03)  # of speed and of turn rate
WHEEL_VEER = 0.01  # rad/m, from unequal wheels
WHEEL_NOISE_DENSITY = (0.004, 0.006)  # m/s and rad/s per √Hz, at 1 m/s

POSE_SCALE_ERROR = 0.02
POSE_DRIFT = 0.02  # m/√m
POSE_YAW_DRIFT = 0.002  # rad/√s
POSE_JITTER = 0.003  # m
POSE_FAULTS = ("none", "jump", "restart", "stall")
FAULT_START, STALL_TIME = 20.0, 10.0  # s
JUMP_SHIFT, JUMP_TURN = (2.0, -1.0, 0.0), 0.3  # m and rad


class SimulatedImu:
    def __init__(self, rate: float, rng: np.random.Generator) -> None:
        self.bias = IMU_BIAS * rng.standard_normal(6)
        self._scale = 1 + IMU_SCALE_ERROR * rng.standard_normal(6)
        self._drift = RandomField(6, (100.0,), rng)
        self._noise = IMU_NOISE_DENSITY * np.sqrt(rate)
        self._rng = rng

    def measure(self, motion: Trajectory) -> Array:
        """Specific force and turn rate: six columns."""
        true = np.hstack([motion.to_body(motion.acceleration + (0, 0, GRAVITY)), motion.angular_velocity])
        shaking = 1 + VIBRATION * np.linalg.norm(motion.velocity, axis=1, keepdims=True)
        bias = self.bias + IMU_DRIFT * self._drift(np.arange(6), motion.t[:, None, None])
        return self._scale * true + bias + self._noise * shaking * self._rng.standard_normal(true.shape)


class SimulatedWheels:
    """They read exactly zero at rest, and keep the drifting pose that a robot publishes in its odom frame."""

    def __init__(self, rate: float, rng: np.random.Generator) -> None:
        self._scale = 1 + WHEEL_SCALE_ERROR * rng.standard_normal(2)
        self._veer = WHEEL_VEER * rng.standard_normal()
        self._rate, self._rng = rate, rng
        self._twist, self._pose = np.zeros(2), np.zeros(3)

    def measure(self, motion: Trajectory) -> tuple[Array, Array]:
        """The columns vx, wz; and x, y, yaw in the odom frame, which starts at the body."""
        speed, turn_rate = motion.to_body(motion.velocity)[:, 0], motion.angular_velocity[:, 2]
        rolling = np.sqrt(self._rate * (np.abs(speed) + 0.2 * np.abs(turn_rate)))[:, None]
        twists = self._scale * np.column_stack([speed, turn_rate + self._veer * speed])
        twists += rolling * WHEEL_NOISE_DENSITY * self._rng.standard_normal(twists.shape)

        ahead, turned = (twists + np.vstack([self._twist, twists[:-1]])).T / (2 * self._rate)
        course = self._pose[2] + np.cumsum(turned) - turned / 2
        poses = self._pose + np.cumsum(np.column_stack([ahead * np.cos(course), ahead * np.sin(course), turned]), 0)
        self._twist, self._pose = twists[-1], poses[-1]
        return twists, poses


class SimulatedPoses:
    """A visual or lidar odometry at the body's origin. Its level frame starts at the body, and drifts from there."""

    def __init__(self, rate: float, fault: str, rng: np.random.Generator) -> None:
        self._scale = 1 + POSE_SCALE_ERROR * rng.standard_normal()
        self._rate, self._fault, self._rng = rate, fault, rng
        self._true_position: Array | None = None
        self._position, self._frame_yaw = np.zeros(3), 0.0
        self._has_jumped = False

    def measure(self, motion: Trajectory) -> tuple[Array, Array]:
        """The positions and the quaternions."""
        noises = self._rng.standard_normal((len(motion.t), 7))
        positions, frame_yaws = np.empty((len(motion.t), 3)), np.empty((len(motion.t), 1))
        for row, (t, position, yaw, noise) in enumerate(zip(motion.t, motion.position, motion.yaw, noises)):
            self._advance(t, position, yaw, noise)
            positions[row], frame_yaws[row] = self._position + POSE_JITTER * noise[4:], self._frame_yaw
        return positions, (Rotation.from_euler("z", frame_yaws) * Rotation.from_matrix(motion.rotation)).as_quat()

    def _advance(self, t: float, position: Array, yaw: float, noise: Array) -> None:
        if self._true_position is None:
            self._true_position, self._frame_yaw = position, -yaw
        step, self._true_position = position - self._true_position, position
        step = self._scale * step + POSE_DRIFT * np.sqrt(np.linalg.norm(step)) * noise[:3]
        step[XY] = planar(np.cos(self._frame_yaw), np.sin(self._frame_yaw)).dot(step[XY])
        self._frame_yaw += POSE_YAW_DRIFT * noise[3] / np.sqrt(self._rate)
        if self._fault != "stall" or not FAULT_START <= t < FAULT_START + STALL_TIME:
            self._position = self._position + step
        if t >= FAULT_START and not self._has_jumped:
            self._has_jumped = True
            if self._fault == "jump":
                self._position, self._frame_yaw = self._position + JUMP_SHIFT, self._frame_yaw + JUMP_TURN
            elif self._fault == "restart":
                self._position, self._frame_yaw = np.zeros(3), -yaw
