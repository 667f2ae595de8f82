"""Simulated recordings of a robot that works in a building, where NLOS is the rule.

    python -m benchmarks.buildings OUT [NAME ...] [--seed N] [--duration S] [--parked]

The errors come from the floor plan and from no filter's model. A ray is delayed by each wall that it crosses, bends
around metal, and is lost or replaced by a reflection when it is too weak. Multipath is a fixed field in space, so
it repeats with the place. Radios are uncalibrated, people walk about, and the wheels have a scale error.

OUT/NAME_SEED is a recording, with the map that a lidar would have made (map.yaml, map.pgm, as nav2's map_server
reads them): it shows surfaces only, low furniture that blocks no ray too, and nothing of what a wall is made of.
The seed changes the route, the people and the noise; the building and its radios stay.
"""

from __future__ import annotations

import argparse
import zlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.ndimage import binary_erosion, gaussian_filter1d
from scipy.sparse.csgraph import shortest_path

# Excess path (m) and loss (dB) for each metre of material
MATERIALS = {
    "drywall": (0.6, 25.0),
    "brick": (1.2, 35.0),
    "concrete": (1.6, 50.0),
    "goods": (0.35, 9.0),
    "low": (0.0, 0.0),
}
TAG = np.array([0.15, 0.0, 0.5])
RATE, CELL = 50.0, 0.05  # Hz of the IMU and the wheels; m of the map
Box = tuple[float, float, float, float, str]  # x0, y0, x1, y1, material or "metal"


@dataclass
class Building:
    size: tuple[float, float]
    boxes: list[Box]
    anchors: list[tuple[float, float, float]]
    routes: list[list[tuple[float, float]]]  # loops from one common point, driven in a random order
    ranging_hz: float = 10.0  # for each anchor
    people: int = 3
    offsets: float = 0.08  # m, between the anchors' antenna delays
    speed: float = 0.8
    unmapped: list[Box] = field(default_factory=list)  # brought in after the map was made


def wall(x0: float, y0: float, x1: float, y1: float, material: str, thickness: float) -> Box:
    return x0 - thickness / 2, y0 - thickness / 2, x1 + thickness / 2, y1 + thickness / 2, material


def office() -> Building:
    boxes = []
    for y in (5.0, 7.0):  # a corridor, with a door to each room
        for x0, x1 in ((0, 2.4), (3.6, 8.4), (9.6, 14.4), (15.6, 20.4), (21.6, 24)):
            boxes.append(wall(x0, y, x1, y, "brick", 0.2))
    for x, material, thickness in ((6, "drywall", 0.12), (12, "concrete", 0.25), (18, "drywall", 0.12)):
        boxes += [wall(x, 0, x, 5, material, thickness), wall(x, 7, x, 12, material, thickness)]
    boxes += [
        (6.2, 3.6, 7.6, 4.8, "metal"),
        (16.4, 7.2, 17.8, 8.2, "metal"),
        (0.8, 8, 1.6, 10, "low"),
        (19, 1, 19.8, 3, "low"),
    ]
    anchors = [
        (0.3, 6, 2.4),
        (23.7, 6.2, 2.4),
        (1, 0.3, 2.4),
        (11.5, 0.3, 2.2),
        (23, 0.3, 2.4),
        (5, 11.7, 2.2),
        (12.6, 11.7, 2.4),
        (23, 11.7, 2.4),
    ]
    routes = [
        [
            (12, 6),
            (x, 6),
            (x, 6 + 2.2 * side),
            (x + 1.5, 6 + 4 * side),
            (x - 0.8, 6 + 4.4 * side),
            (x, 6 + 2.2 * side),
            (x, 6),
        ]
        for x, side in ((3, 1), (9, -1), (15, -1), (21, 1))
    ]
    return Building((24, 12), boxes, anchors, routes)


def warehouse() -> Building:
    boxes = [
        (x0, y, x1, y + 1.2, "metal" if (i + j) % 2 else "goods")
        for i, y in enumerate((3.5, 8.0, 12.5))
        for j, (x0, x1) in enumerate(((4, 13), (17, 26)))
    ]
    anchors = [
        (0.3, 0.3, 3),
        (15, 0.3, 3),
        (29.7, 0.3, 3),
        (0.3, 8.6, 3),
        (29.7, 10.8, 3),
        (0.3, 16.7, 3),
        (15.5, 16.7, 3),
        (29.7, 16.7, 3),
    ]
    routes = [[(15, 1.8), (15, y), (x, y), (x, 1.8)] for x, y in ((2, 6.4), (28, 10.9), (2, 15.2), (28, 6.4))]
    return Building((30, 17), boxes, anchors, routes, speed=1.0, unmapped=[(21, 0.2, 23.4, 0.9, "metal")])


def apartment() -> Building:
    boxes = [wall(x0, 4, x1, 4, "brick", 0.18) for x0, x1 in ((0, 1.9), (3.1, 6.9), (8.1, 11.4), (12.6, 14))]
    boxes += [
        wall(5, 4, 5, 9, "concrete", 0.2),
        wall(10, 4, 10, 9, "drywall", 0.1),
        wall(9.5, 0, 9.5, 1.8, "brick", 0.18),
    ]
    boxes += [(4.2, 0.1, 5.0, 0.8, "metal"), (0.2, 7.6, 1.2, 8.8, "low")]
    anchors = [(0.2, 0.2, 2.3), (13.8, 0.2, 2.3), (0.2, 8.8, 2.1), (7.4, 8.8, 2.3), (13.8, 8.8, 2.0)]
    routes = [[(7, 2.6), (x, 2.6), (x, 5), (x + 1.2, 7.4), (x - 1, 6.8), (x, 5), (x, 2.6)] for x in (2.5, 7.5, 12)]
    return Building((14, 9), boxes, anchors, routes, people=2, offsets=0.15, speed=0.4)


def plant() -> Building:
    boxes = [(x, y, x + 4, y + 3, "metal") for x, y in ((5, 4), (17, 4), (5, 13), (27, 13))]
    boxes += [(16, 13, 22, 16, "goods"), (27, 4, 31, 7, "goods"), wall(24.5, 0, 24.5, 8, "concrete", 0.3)]
    anchors = [
        (0.3, 0.3, 4),
        (13, 0.3, 4),
        (35.7, 0.3, 4),
        (35.7, 19.7, 4),
        (14, 19.7, 3.5),
        (0.3, 19.7, 4),
        (24, 10.5, 5),
    ]
    routes = [[(12.5, 10), (x, 10), (x, y), (12.5, y)] for x, y in ((2.5, 2), (23, 2), (2.5, 18), (33.5, 18))]
    return Building(
        (36, 20), boxes, anchors, routes, ranging_hz=5.0, people=5, speed=1.3, unmapped=[(10, 13, 11, 15, "metal")]
    )


def garage() -> Building:
    boxes = [(x, y, x + 0.6, y + 0.6, "concrete") for x in (5, 10, 15, 20) for y in (5.5, 10)]
    boxes += [(x, 6.3, x + 1.8, 9.8, "metal") for x in (6.5, 16)] + [wall(13, 5.5, 13, 10.6, "brick", 0.25)]
    anchors = [(0.3, 0.3, 2.2), (13, 0.3, 2.2), (25.7, 0.3, 2.2), (25.7, 15.7, 2.2), (12, 15.7, 2.2), (0.3, 15.7, 2.2)]
    routes = [[(11.7, 3), (x, 3), (x, 13), (11.7, 13)] for x in (2.5, 23)]
    return Building((26, 16), boxes, anchors, routes, ranging_hz=3.0, offsets=0.2)


BUILDINGS = {make.__name__: make for make in (office, warehouse, apartment, plant, garage)}


def inside(a: np.ndarray, b: np.ndarray, boxes: list[Box]) -> np.ndarray:
    """The length of each segment a → b inside each box: (segments, boxes)."""
    corners = np.array([box[:4] for box in boxes], float).reshape(-1, 2, 2)
    a, b = np.broadcast_arrays(np.atleast_2d(a), np.atleast_2d(b))
    step = np.where(np.abs(b - a) < 1e-9, 1e-9, b - a)
    hits = (corners[None] - a[:, None, None]) / step[:, None, None]
    span = np.minimum(hits.max(2).min(2), 1) - np.maximum(hits.min(2).max(2), 0)
    return np.maximum(span, 0) * np.linalg.norm(step, axis=1)[:, None]


def detour(anchor: np.ndarray, places: np.ndarray, metal: list[Box]) -> np.ndarray:
    """How much longer than the straight line the shortest way around the metal is."""
    if not metal:
        return np.zeros(len(places))
    nodes = np.array(
        [anchor, *[(x, y) for m in metal for x in (m[0] - 0.01, m[2] + 0.01) for y in (m[1] - 0.01, m[3] + 0.01)]]
    )

    def legs(start: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return np.where(inside(start, ends, metal).sum(1) > 0, np.inf, np.linalg.norm(ends - start, axis=1))

    reach = shortest_path(np.array([legs(node, nodes) for node in nodes]), indices=0)
    return np.min([far + legs(node, places) for far, node in zip(reach, nodes)], axis=0) - np.linalg.norm(
        places - anchor, axis=1
    )


def fixed_field(places: np.ndarray, length: float, rng: np.random.Generator) -> np.ndarray:
    """A smooth function of place, with variance 1."""
    waves, phases = rng.normal(size=(40, 2)) / length, rng.uniform(0, 2 * np.pi, 40)
    return np.cos(places @ waves.T + phases).sum(1) * np.sqrt(2 / 40)


def drive(building: Building, duration: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, positions and headings, with a halt at the start and now and then."""
    t = np.arange(0, duration, 1 / RATE)
    order = np.concatenate([rng.permutation(len(building.routes)) for _ in range(int(duration / 30) + 2)])
    points = np.vstack(
        [np.array(building.routes[i]) + rng.normal(0, 0.06, (len(building.routes[i]), 2)) for i in order]
    )
    far = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    s = np.arange(0, far[-1], 0.01)
    path = gaussian_filter1d(np.column_stack([np.interp(s, far, points[:, i]) for i in (0, 1)]), 30, axis=0)
    tangent = np.gradient(path, axis=0)
    heading = gaussian_filter1d(np.unwrap(np.arctan2(tangent[:, 1], tangent[:, 0])), 2)
    seconds = np.linalg.norm(tangent, axis=1) / building.speed + np.abs(np.gradient(heading)) / 1.2
    moving = (t > 4) & ((t + rng.uniform(0, 30)) % 55 < 48)
    progress = gaussian_filter1d(np.interp(np.cumsum(moving) / RATE, np.cumsum(seconds), s), 0.25 * RATE)
    return t, np.column_stack([np.interp(progress, s, path[:, i]) for i in (0, 1)]), np.interp(progress, s, heading)


def park(building: Building, duration: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, positions and headings of a robot that stands at one of the routes' corners."""
    t = np.arange(0, duration, 1 / RATE)
    place = rng.choice(np.vstack(building.routes).astype(float))
    return t, np.tile(place, (len(t), 1)), np.full(len(t), rng.uniform(-np.pi, np.pi))


def errors(
    building: Building,
    index: int,
    places: np.ndarray,
    people: np.ndarray,
    site: np.random.Generator,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For one anchor: the excess path, every other error, and whether it answered."""
    anchor = np.array(building.anchors[index][:2])
    boxes = building.boxes + building.unmapped
    soft, distance = [box for box in boxes if box[4] != "metal"], np.linalg.norm(places - anchor, axis=1)
    delay, loss = (inside(anchor, places, soft) @ np.array([MATERIALS[box[4]] for box in soft])).T
    around = detour(anchor, places, [box for box in boxes if box[4] == "metal"])
    loss = loss + np.where(around > 1e-3, 6 + 8 * np.sqrt(np.abs(around)), 0)
    ray, to_people = (anchor - places) / distance[:, None], people - places
    along = (to_people * ray).sum(2)
    shadow = (
        (along > 0.3) & (along < 0.6 * distance) & (np.linalg.norm(to_people - along[..., None] * ray, axis=2) < 0.3)
    ).any(0)
    loss += 9 * shadow
    margin = 52 - 20 * np.log10(np.maximum(distance, 1)) - loss + 3 * fixed_field(places, 0.4, site)
    reflection = (margin + rng.normal(0, 1.5, len(places)) < 7) * np.exp(0.7 * fixed_field(places, 1.5, site))
    excess = delay + around + reflection + shadow * rng.gamma(4, 0.07, len(places))
    multipath = (0.035 + 0.003 * np.minimum(loss, 20)) * fixed_field(places, 0.3, site)
    radio = site.normal(0, building.offsets) + 0.06 * np.log10(np.maximum(distance, 1) / 8) + 0.05
    noise = rng.normal(size=len(places)) * (0.025 + 0.001 * np.minimum(loss, 30))
    return excess, multipath + radio + noise, margin + rng.normal(0, 3, len(places)) > -4


def write_map(building: Building, folder: Path) -> None:
    x, y = np.meshgrid(*(np.arange(-0.5, side + 0.5, CELL) + CELL / 2 for side in building.size))
    solid = (x < 0) | (y < 0) | (x > building.size[0]) | (y > building.size[1])
    for x0, y0, x1, y1, _ in building.boxes:
        solid |= (x > x0) & (x < x1) & (y > y0) & (y < y1)
    image = np.where(binary_erosion(solid, border_value=1), 205, np.where(solid, 0, 254)).astype(np.uint8)[::-1]
    (folder / "map.pgm").write_bytes(b"P5\n%d %d\n255\n" % image.shape[::-1] + image.tobytes())
    (folder / "map.yaml").write_text(
        f"image: map.pgm\nmode: trinary\nresolution: {CELL}\norigin: [-0.5, -0.5, 0.0]\n"
        "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )


def record(name: str, building: Building, seed: int, duration: float, folder: Path, parked: bool = False) -> None:
    key = zlib.crc32(name.encode())
    site, rng = np.random.default_rng(key), np.random.default_rng([key, seed + 1])
    t, xy, yaw = park(building, duration, rng) if parked else drive(building, duration, rng)
    forward = np.column_stack([np.cos(yaw), np.sin(yaw)])
    walks = np.array(
        [drive(building, duration + 60, rng)[1][-len(t) :] + rng.normal(0, 0.4, 2) for _ in range(building.people)]
    )
    rows = []
    for index, anchor in enumerate(building.anchors):
        when = np.arange(index / len(building.anchors), t[-1] * building.ranging_hz) / building.ranging_hz
        places = np.column_stack([np.interp(when, t, column) for column in (xy + TAG[0] * forward).T])
        excess, other, heard = errors(building, index, places, walks[:, np.searchsorted(t, when)], site, rng)
        true = np.hypot(np.linalg.norm(places - anchor[:2], axis=1), anchor[2] - TAG[2])
        rows.append(np.column_stack([when, np.full(len(when), index + 1), true + excess + other, excess > 0.2])[heard])
    ranges = np.vstack(rows)
    velocity, turn = np.gradient(xy, t, axis=0), np.gradient(yaw, t)
    speed, still = (velocity * forward).sum(1), np.zeros(len(t))
    rolling = np.abs(speed) + np.abs(turn) > 1e-3
    slip = gaussian_filter1d(rng.normal(size=(len(t), 2)), RATE, axis=0) * np.sqrt(3.5 * RATE)
    odom = np.column_stack([speed * (1.015 + 0.015 * slip[:, 0]), turn * 1.04 + speed * (0.01 + 0.02 * slip[:, 1])])
    odom = (odom + rng.normal(0, 0.01, odom.shape)) * rolling[:, None]
    imu = np.column_stack([np.gradient(speed, t), speed * turn, still + 9.81, still, still, turn])
    imu += rng.normal(0, [0.05] * 3 + [0.003] * 3) + rng.normal(0, [0.15] * 3 + [0.004] * 3, imu.shape)
    tables = {
        "anchors": (
            "id,x,y,z",
            [(i + 1, *(a + site.normal(0, 0.015, 3))) for i, a in enumerate(building.anchors)],
            "%d,%.3f,%.3f,%.3f",
        ),
        "ranges": ("t,anchor,range,nlos", ranges[np.argsort(ranges[:, 0])], "%.4f,%d,%.3f,%d"),
        "odom": ("t,vx,wz", np.column_stack([t, odom]), "%.4f"),
        "imu": ("t,ax,ay,az,gx,gy,gz", np.column_stack([t, imu]), "%.4f"),
        "truth": (
            "t,x,y,z,qx,qy,qz,qw",
            np.column_stack([t, xy, still, still, still, np.sin(yaw / 2), np.cos(yaw / 2)]),
            "%.4f",
        ),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for stem, (header, table, form) in tables.items():
        np.savetxt(folder / f"{stem}.csv", table, form, ",", header=header, comments="")
    (folder / "params.yaml").write_text(
        "/**:\n  ros__parameters:\n    two_d_mode: true\n    tags:\n      ids: ['0']\n"
        f"      '0':\n        position: {TAG.tolist()}\n"
    )
    write_map(building, folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("names", nargs="*", help=f"default: {' '.join(BUILDINGS)}")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--duration", type=float, default=180.0)
    parser.add_argument("--parked", action="store_true")
    args = parser.parse_args()
    for name in args.names or BUILDINGS:
        record(name, BUILDINGS[name](), args.seed, args.duration, args.out / f"{name}_{args.seed}", args.parked)


if __name__ == "__main__":
    main()
