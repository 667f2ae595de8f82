"""How a quantity is declared as a column of a table."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from nlos_localization.core.kinematics import GRAVITY

# Factors to SI, by the unit's name in lower case.
LENGTH = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
LENGTH |= {prefix + word: factor for word in ("meter", "metre", "meters", "metres")
           for prefix, factor in (("", 1.0), ("centi", 0.01), ("milli", 0.001))}  # fmt: skip
TIME = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
TIME |= {word: factor for prefix, factor in (("milli", 1e-3), ("micro", 1e-6), ("nano", 1e-9))
         for word in (f"{prefix}s", f"{prefix}seconds")} | {"msec": 1e-3, "usec": 1e-6, "nsec": 1e-9}  # fmt: skip
SPEED = {"m/s": 1.0, "cm/s": 0.01, "mm/s": 0.001, "km/h": 1 / 3.6}
ACCELERATION = {"m/s2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000}
TURN_RATE = {"rad/s": 1.0, "deg/s": math.pi / 180, "dps": math.pi / 180}
ANGLE = {"rad": 1.0, "deg": math.pi / 180, "degrees": math.pi / 180, "°": math.pi / 180}
POWER = {"dbm": 1.0, "db": 1.0}
AREA = {"m2": 1.0, "cm2": 1e-4, "mm2": 1e-6}


class Column(NamedTuple):
    name: str
    units: Mapping[str, float] = {}  # those that a heading may name; without one, values are SI
    kind: type = float  # or str, or bool
    required: bool = True
    aliases: tuple[str, ...] = ()


T = Column("t", TIME, aliases=("time", "timestamp", "stamp", "datetime", "millis", "micros"))
XYZ = tuple(Column(axis, LENGTH) for axis in "xyz")
ANCHOR = Column("anchor", kind=str, aliases=("anchor_id", "id", "mac_address", "mac", "address", "beacon", "beacon_id"))
RANGE = Column("range", LENGTH, aliases=("distance", "dist"))
TAG = Column("tag", kind=str, required=False, aliases=("tag_id",))
HEIGHT = Column("height", LENGTH, aliases=("altitude",))
# Bitcraze's difference is the distance to B less that to A.
TDOA_ANCHOR = ANCHOR._replace(aliases=("idb", *ANCHOR.aliases))
REFERENCE = Column("reference", kind=str, aliases=("ida", "ref", "reference_id"))
DIFFERENCE = Column("difference", LENGTH, aliases=("distancediff", "tdoa", "tdoa_meas", "range_difference"))
