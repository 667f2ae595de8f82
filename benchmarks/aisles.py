"""A simulated warehouse of 40 x 24 m, where most links pass through racks.

    python -m benchmarks.aisles OUT [--seed N] [--duration S] [--parked] [--moved ID]

Four rows of racks are 4.5 m high, and twelve anchors hang at 5 m, four of them over aisles. Each rack on a ray adds
about 0.35 m, which varies with the place; three cut the link. OUT is a recording with wheels, an IMU and the floor
plan. The seed changes the noise; the route, the goods and the radios stay.
"""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

SIZE = 40.0, 24.0  # m
RACK_DEPTH, RACK_HEIGHT, ANCHOR_HEIGHT = 1.2, 4.5, 5.0  # m
RACKS = np.array([(x0, y, x1, y + RACK_DEPTH) for y in (4.4, 8.9, 13.4, 17.9) for x0, x1 in ((5, 18.5), (21.5, 35))])
ON_WALLS = (0.3, 0.3), (20, 0.3), (39.7, 0.3), (39.7, 11.7), (39.7, 23.7), (20, 23.7), (0.3, 23.7), (0.3, 11.7)
OVER_AISLES = (12, 7.2), (28, 16.2), (28, 7.2), (12, 16.2)
ANCHORS = {f"1A{number:02X}": (x, y, ANCHOR_HEIGHT) for number, (x, y) in enumerate(ON_WALLS + OVER_AISLES, 1)}
MOVED_BY = 0.6  # m along x

ROUTE = (
    (2.5, 2.2),
    (37.5, 2.2),
    (37.5, 7.25),
    (2.5, 7.25),
    (2.5, 11.75),
    (37.5, 11.75),
    (37.5, 16.25),
    (2.5, 16.25),
    (2.5, 21.5),
    (37.5, 21.5),
    (37.5, 16.25),
    (20, 16.25),
    (20, 2.2),
)
PARKING_PLACE = 25.0, 11.75  # m
TAG = 0.25, 0.0, 0.4  # m, in the body frame
STEP = 0.02  # s, of the motion and the IMU
STEPS_PER_ODOMETRY, STEPS_PER_RANGE = 2, 5
DEPARTURE = 5.0  # s
TOP_SPEED, ARRIVAL_SPEED = 1.2, 0.3  # m/s
APPROACH_GAIN, STEERING_GAIN = 0.6, 2.0  # 1/s: speed for each metre to go, turn rate for each radian off course
TOP_TURN_RATE = 0.9  # rad/s
ACCELERATION = 0.8  # m/s²
TURN_ACCELERATION = 2.0  # rad/s²
ON_COURSE = 0.4  # rad: further off, the robot turns on the spot
ARRIVED = 0.3  # m

GRAVITY = 9.81  # m/s²
IMU_BIAS = 0.0, 0.0, 0.003, 0.04, 0.0, 0.0  # three in rad/s, then three in m/s²
IMU_NOISE = 0.003, 0.003, 0.003, 0.05, 0.05, 0.05  # likewise
SPEED_SCALE, SPEED_NOISE = 1.015, 0.01  # the wheels' reading over the truth: its mean and standard deviation
TURN_SCALE, TURN_NOISE = 1.03, 0.02  # likewise
VEER = 0.005  # rad/m

SITE_SEED = 7
OFFSET, OFFSET_SPREAD = 0.12, 0.06  # m, of the anchors' antenna delays
RACK_DELAY = 0.35  # m
GOODS_SPREAD = 0.5  # standard deviation of the logarithm of a rack's delay
MULTIPATH = 0.03  # m
WAVES = 6  # in each field that varies with the place
WAVENUMBERS = 1.0, 6.0  # rad/m, of the goods' field and of the multipath's
CLEAR_NOISE, BLOCKED_NOISE = 0.03, 0.08  # m
REACH = 30.0  # m
CUTTING_RACKS = 3
LOSS, LOSS_PER_RACK = 0.02, 0.2  # share of the ranges

CELL, MAP_MARGIN, SURFACE = 0.05, 2.0, 0.1  # m: the map's resolution, its rim, and the depth of what a lidar sees
OCCUPIED, UNKNOWN, FREE = 0, 205, 254  # shades of grey


class Motion(NamedTuple):
    """The body's true motion, with a value for each time."""

    t: np.ndarray
    x: np.ndarray
    y: np.ndarray
    yaw: np.ndarray
    speed: np.ndarray
    turn_rate: np.ndarray
    acceleration: np.ndarray

    def every(self, steps: int) -> Motion:
        return Motion(*(values[::steps] for values in self))


def limited(value: float, limit: float) -> float:
    return max(-limit, min(value, limit))


def drive(duration: float, parked: bool) -> Motion:
    """The motion of a robot that steers from each corner of the route to the next, or stays where it is parked."""
    x, y = PARKING_PLACE if parked else ROUTE[0]
    yaw = speed = turn_rate = 0.0
    goal, rows = 1, []
    for step in range(round(duration / STEP)):
        t = step * STEP
        wanted_speed = wanted_turn_rate = 0.0
        if t > DEPARTURE and not parked:
            east, north = ROUTE[goal][0] - x, ROUTE[goal][1] - y
            distance = math.hypot(east, north)
            off_course = math.remainder(math.atan2(north, east) - yaw, math.tau)
            wanted_turn_rate = limited(STEERING_GAIN * off_course, TOP_TURN_RATE)
            if abs(off_course) < ON_COURSE:
                wanted_speed = min(TOP_SPEED, ARRIVAL_SPEED + APPROACH_GAIN * distance)
            if distance < ARRIVED:
                goal = (goal + 1) % len(ROUTE)
        acceleration = limited((wanted_speed - speed) / STEP, ACCELERATION)
        speed += acceleration * STEP
        turn_rate += limited(wanted_turn_rate - turn_rate, TURN_ACCELERATION * STEP)
        yaw += turn_rate * STEP
        x += speed * math.cos(yaw) * STEP
        y += speed * math.sin(yaw) * STEP
        rows.append((t, x, y, yaw, speed, turn_rate, acceleration))
    return Motion(*np.array(rows).T)


def racks_crossed(tags: np.ndarray, anchor: np.ndarray) -> np.ndarray:
    """How many racks the ray from each of the tag's places passes through before it has risen over them."""
    rays = anchor - tags
    rays[abs(rays) < 1e-9] = 1e-9
    # Shares of the ray's length, by place, rack and axis
    to_low = (RACKS[:, :2] - tags[:, None, :2]) / rays[:, None, :2]
    to_high = (RACKS[:, 2:] - tags[:, None, :2]) / rays[:, None, :2]
    to_top = (RACK_HEIGHT - tags[:, 2:]) / rays[:, 2:]
    enters = np.maximum(np.minimum(to_low, to_high).max(axis=2), 0.0)
    leaves = np.minimum(np.maximum(to_low, to_high).min(axis=2), to_top)
    return np.count_nonzero(leaves > enters, axis=1)


def range_rows(motion: Motion, moved: str | None, rng: np.random.Generator) -> list[str]:
    """The lines of ranges.csv: at each time, the reading of each anchor that is heard."""
    site = np.random.default_rng(SITE_SEED)
    offsets = site.normal(OFFSET, OFFSET_SPREAD, len(ANCHORS))
    waves = site.standard_normal((len(ANCHORS), len(WAVENUMBERS), WAVES, 2)) * np.array(WAVENUMBERS)[:, None, None]
    phases = site.uniform(0.0, math.tau, waves.shape[:-1])
    ahead, _, height = TAG
    tags = np.column_stack(
        [motion.x + ahead * np.cos(motion.yaw), motion.y + ahead * np.sin(motion.yaw), np.full_like(motion.t, height)]
    )
    rows = []
    for index, (name, place) in enumerate(ANCHORS.items()):
        anchor = np.add(place, (MOVED_BY, 0.0, 0.0)) if name == moved else np.array(place)
        distances, racks = np.linalg.norm(anchor - tags, axis=1), racks_crossed(tags, anchor)
        angles = waves[index] @ tags[:, :2].T + phases[index][..., None]
        goods, multipath = np.sin(angles).sum(axis=1) / math.sqrt(WAVES / 2)  # each has a variance of 1
        delays = RACK_DELAY * racks * np.exp(GOODS_SPREAD * goods)
        noise = rng.normal(0.0, np.where(racks > 0, BLOCKED_NOISE, CLEAR_NOISE))
        readings = distances + offsets[index] + delays + MULTIPATH * multipath + noise
        lost = rng.random(len(tags)) < LOSS + LOSS_PER_RACK * racks
        heard = (racks < CUTTING_RACKS) & (distances < REACH) & ~lost
        rows += [(t, name, reading) for t, reading in zip(motion.t[heard].tolist(), readings[heard].tolist())]
    return [f"{t:.2f},{name},{reading:.3f}" for t, name, reading in sorted(rows)]


def imu_columns(motion: Motion, rng: np.random.Generator) -> list[np.ndarray]:
    """The times, the turn rates and the specific forces that the IMU reads."""
    zero, sideways = np.zeros_like(motion.t), motion.speed * motion.turn_rate
    true = np.column_stack([zero, zero, motion.turn_rate, motion.acceleration, sideways, zero + GRAVITY])
    return [motion.t, true + rng.normal(IMU_BIAS, IMU_NOISE, true.shape)]


def odometry_columns(motion: Motion, rng: np.random.Generator) -> list[np.ndarray]:
    """The times, the speeds and the turn rates that the wheels read: exactly zero at rest."""
    speed = motion.speed * rng.normal(SPEED_SCALE, SPEED_NOISE, len(motion.t))
    turn_rate = motion.turn_rate * rng.normal(TURN_SCALE, TURN_NOISE, len(motion.t)) + VEER * motion.speed
    return [motion.t, speed, turn_rate]


def truth_columns(motion: Motion) -> list[np.ndarray]:
    """The times, the positions and the quaternions of the body."""
    zero = np.zeros_like(motion.t)
    return [motion.t, motion.x, motion.y, zero, zero, zero, np.sin(motion.yaw / 2), np.cos(motion.yaw / 2)]


def write_map(folder: Path) -> None:
    """Write the floor plan as a lidar would have made it: the surfaces of the walls and the racks."""
    width, height = (round((side + 2 * MAP_MARGIN) / CELL) for side in SIZE)
    image = np.full((height, width), UNKNOWN, np.uint8)

    def fill(box: np.ndarray, shade: int) -> None:
        left, bottom, right, top = (round((edge + MAP_MARGIN) / CELL) for edge in box)
        image[bottom:top, left:right] = shade

    hall, inwards = np.array([0.0, 0.0, *SIZE]), SURFACE * np.array([1, 1, -1, -1])
    fill(hall - inwards, OCCUPIED)
    fill(hall, FREE)
    for rack in RACKS:
        fill(rack, OCCUPIED)
        fill(rack + inwards, UNKNOWN)
    (folder / "map.pgm").write_bytes(b"P5\n%d %d\n255\n" % (width, height) + image[::-1].tobytes())
    (folder / "map.yaml").write_text(
        f"image: map.pgm\nresolution: {CELL}\norigin: [{-MAP_MARGIN}, {-MAP_MARGIN}, 0]\n"
        "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )


def record(out: Path, seed: int = 0, duration: float = 320.0, parked: bool = False, moved: str | None = None) -> None:
    """Write a recording. The anchor `moved` is truly further along x than anchors.csv has it."""
    rng, motion = np.random.default_rng(seed), drive(duration, parked)
    at_ranges = motion.every(STEPS_PER_RANGE)
    out.mkdir(parents=True, exist_ok=True)

    def write_lines(name: str, header: str, lines: list[str]) -> None:
        (out / name).write_text("\n".join([header, *lines]) + "\n")

    def write_columns(name: str, header: str, columns: list[np.ndarray]) -> None:
        np.savetxt(out / name, np.column_stack(columns), "%.4f", ",", header=header, comments="")

    write_lines("anchors.csv", "id,x,y,z", [f"{name},{x},{y},{z}" for name, (x, y, z) in ANCHORS.items()])
    write_lines("ranges.csv", "t,anchor,range", range_rows(at_ranges, moved, rng))
    write_columns("imu.csv", "t,gx,gy,gz,ax,ay,az", imu_columns(motion, rng))
    write_columns("odom.csv", "t,vx,wz", odometry_columns(motion.every(STEPS_PER_ODOMETRY), rng))
    write_columns("truth.csv", "t,x,y,z,qx,qy,qz,qw", truth_columns(at_ranges))
    (out / "params.yaml").write_text(
        "/**:\n  ros__parameters:\n    two_d_mode: true\n    tags:\n      ids: [tag]\n"
        f"      tag:\n        position: {list(TAG)}\n"
    )
    write_map(out)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--duration", type=float, default=320.0, metavar="S")
    parser.add_argument("--parked", action="store_true")
    parser.add_argument("--moved", choices=ANCHORS, metavar="ID", help=f"this anchor is {MOVED_BY} m off along x")
    record(**vars(parser.parse_args()))


if __name__ == "__main__":
    main()
