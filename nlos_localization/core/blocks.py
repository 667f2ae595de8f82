"""The motion's part of the state. All motion models share it, so the model can change without losing the track."""

from __future__ import annotations

from itertools import accumulate

_SIZES = {
    "position": 3,  # m, of the motion model's reference point on the body
    "velocity": 3,  # m/s
    "heading": 2,  # (cos, sin): motion is linear in it, and zero mean says "unknown"
    "delay": 1,  # s: how far the ranges' stamps lag the motion sensor's
    "tilt": 2,  # rad: error of roll and pitch
    "accelerometer_bias": 3,  # m/s²
    "gyro_bias": 3,  # rad/s
    "turn_bias": 1,  # rad/s, of the wheels, or of an odometry's poses while they drive the motion
    "odometry_scale": 1,  # relative error: of the wheels' turn rate, or of those poses' travel
}
MOTION_BLOCKS = {name: slice(end - _SIZES[name], end) for name, end in zip(_SIZES, accumulate(_SIZES.values()))}
MOTION_SIZE = sum(_SIZES.values())
MOTION = slice(0, MOTION_SIZE)

POSITION, VELOCITY, HEADING, TILT = (MOTION_BLOCKS[name] for name in ("position", "velocity", "heading", "tilt"))
ACCELEROMETER_BIAS, GYRO_BIAS = MOTION_BLOCKS["accelerometer_bias"], MOTION_BLOCKS["gyro_bias"]

# Single variables
X, Y, Z, VX, VY, VZ, COS, SIN, DELAY = range(TILT.start)
YAW_GYRO_BIAS, TURN_BIAS, ODOMETRY_SCALE = range(GYRO_BIAS.stop - 1, MOTION_SIZE)

# Parts of blocks, and runs of them
XY, VXY = slice(X, Z), slice(VX, VZ)
VERTICAL = slice(Z, VZ + 1, VZ - Z)
TRANSLATION = slice(POSITION.start, VELOCITY.stop)
KINEMATIC = slice(POSITION.start, DELAY + 1)  # all that a tag's place depends on
