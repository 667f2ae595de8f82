"""A measurement as a filter sees it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(slots=True)
class Observation:
    """One number, linearized at the state: value = expected + jacobian (x - mean) + noise."""

    t: float
    value: float  # calibrated
    expected: float  # on a clear link, from a radio without errors
    jacobian: list[float]  # by the state's first len(jacobian) variables
    variance: float  # of the noise, as configured
    link: tuple[str | None, str] | None  # the tag and the anchor of a range; None for other kinds
    measurement: Any  # the record that it comes from
    nlos_odds: float = 1.0  # factor on the odds that its link is blocked, from what else is known
    shadow: float | None = None  # with a floor plan: the probability that its walls lengthen the range, or NaN
    mapped_bias: float | None = None  # m that a site map has taken off the value, where it holds
    mapped_variance: float = 0.0  # m², of that; `variance` includes it
    ends: tuple[Observation, Observation] | None = None  # of a difference: the links that add and that subtract
    nlos_flag: bool | None = None  # the radio's own opinion of the link
    power_gap: float | None = None  # dB by which the total power exceeds the first path's
    anchor_variance: float | None = None  # m², of a moving anchor's place along the link; `variance` includes it
    wall_bias: float = 0.0  # m: the mean of what a floor plan's walls add
