"""Random buildings for `benchmarks.buildings`: blocks of racks, machines and rooms between a lattice of aisles."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from benchmarks.buildings import Box, Building, wall

MARGIN, HALF_AISLE, MOUNT = 2.0, 1.3, 0.3  # m: from the outer walls to the aisles, an aisle's half, and to an anchor


def random_building(seed: int) -> Building:
    rng = np.random.default_rng([seed, 23])
    xs, ys = (MARGIN + np.cumsum([0.0, *rng.uniform(4.5, 9.0, rng.integers(2, most))]) for most in (5, 4))
    width, depth = xs[-1] + MARGIN, ys[-1] + MARGIN
    boxes = [box for across in pairwise(xs) for along in pairwise(ys) for box in block(across, along, rng)]
    left, right, front, back = MOUNT, width - MOUNT, MOUNT, depth - MOUNT
    places = [(left, front), (right, front), (right, back), (left, back)]
    places += [(rng.uniform(0.3, 0.7) * width, y) for y in (front, back)]
    places += [
        (rng.uniform(xs[0], xs[-1]), rng.choice(ys[1:-1]) + rng.normal(0.0, 0.3)) for _ in range(rng.integers(3))
    ]
    anchors = [(*places[number], rng.uniform(2.0, 4.0)) for number in rng.permutation(len(places))]
    corners = [(xs[-1], y) for y in ys[1:]] + [(x, ys[-1]) for x in xs[1:-1]]
    routes = [[(xs[0], ys[0]), (x, ys[0]), (x, y), (xs[0], y)] for x, y in corners]
    return Building(
        (width, depth),
        boxes or [(0.0, 0.0, 0.1, 0.1, "low")],
        anchors,
        routes,
        ranging_hz=float(rng.choice([3.0, 5.0, 10.0])),
        people=int(rng.integers(1, 5)),
        offsets=rng.uniform(0.03, 0.2),
        speed=rng.uniform(0.7, 1.3),
    )


def block(across: tuple[float, float], along: tuple[float, float], rng: np.random.Generator) -> list[Box]:
    """What stands between four aisles."""
    x0, y0, x1, y1 = across[0] + HALF_AISLE, along[0] + HALF_AISLE, across[1] - HALF_AISLE, along[1] - HALF_AISLE
    kind = str(rng.choice(["goods", "metal", "low", "drywall", "brick", "concrete", "nothing"]))
    if kind == "nothing":
        return []
    if kind in ("goods", "metal", "low"):
        return [(x0, y0, x1, min(y0 + rng.uniform(1.0, 3.0), y1), kind)]
    thickness = rng.uniform(0.12, 0.25)
    return [wall(x0, y0, x1, y0, kind, thickness), wall(x0, y0, x0, y1, kind, thickness)]
