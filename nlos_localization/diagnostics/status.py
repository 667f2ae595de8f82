"""The Localizer's account of its own health."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    code: str  # stable; the troubleshooting page lists them
    message: str  # the cause, and what to do
    severe: bool = False  # there is no pose, or it cannot be trusted


@dataclass(frozen=True)
class AnchorStatus:
    state: str  # "LOS", "NLOS", "silent", or "unknown" before the first fix
    p_nlos: float
    bias: float  # m
    mean_residual: float  # m
    rate: float  # Hz
    problems: tuple[Problem, ...] = ()


@dataclass(frozen=True)
class InputStatus:
    received: int
    dropped: dict[str, int]  # by reason
    rate: float  # Hz
    problems: tuple[Problem, ...] = ()


@dataclass(frozen=True)
class Status:
    anchors: dict[str, AnchorStatus]
    inputs: dict[str, InputStatus]  # "range", "imu" and "odom"
    motion_model: str  # constant_velocity, inertial, wheel_odometry or pose_odometry; empty before the first fix
    heading_known: bool
    restarts: int
    problems: tuple[Problem, ...] = ()  # of the filter
    uses_floor_plan: bool = False  # one is given, and fits
    uses_site_map: bool = False
