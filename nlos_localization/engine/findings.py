"""What the hypotheses have shown for long enough to tell the user."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import XY
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.diagnostics.status import Problem
from nlos_localization.engine.hypotheses.bank import HypothesisBank
from nlos_localization.engine.hypotheses.doubts.mirror import NEAREST_IMAGE
from nlos_localization.engine.hypotheses.hypothesis import IMU, ODOM, POSE, Assumptions, Hypothesis
from nlos_localization.engine.hypotheses.turns import Turns
from nlos_localization.site.symmetry import Plane

_SURE = 0.6  # posterior probability from which a fault is named
_PROVED = 0.999  # likewise, a fault of the anchors' layout: it does not pass, so the evidence keeps growing
_LASTING = 2.0  # s for which it must have been that sure
_TRAVEL = 2.0  # m, likewise, for what only driving can show
_SLIPPING = 100.0  # learnt factor on the wheels' noise, at which they count for next to nothing
_DRIFTING, _DRIFT_TIME = 12.0, 5.0  # likewise on the drift of an odometry's poses, as a mean over this many seconds
_MOSTLY_CLEAR = 0.25  # share of the links that are blocked
_TURN_NOTICE = 10.0  # s for which the wheels are named after a turn that they misread
_LARGE_OFFSET = 3.0  # range_stddev
_OFFSET_TRAVEL = 5.0  # m
_ELSEWHERE = 5.0  # range_stddev: the rivals' root-mean-square distance from the leader


class Findings:
    def __init__(self, range_stddev: float, axes: int) -> None:
        self._stddev, self._axes = range_stddev, axes
        self._t = self._travelled = 0.0
        self._since: dict[str, tuple[float, float]] = {}  # the time and the travel at which each came to hold
        self._swapped: tuple[str, ...] = ()
        self._offset = 0.0
        self._drift = 0.0  # the learnt factor on the drift of an odometry's poses, as a mean
        self._started, self._is_confirmed = math.inf, False  # the travel at the first fix; by clear links

    def restart(self) -> None:
        self._started, self._is_confirmed = self._travelled, False

    def review(self, bank: HypothesisBank, in_view: list[str], planes: list[Plane], step: float, turns: Turns) -> None:
        """`step` is the travel since the last time, in metres."""
        leader = bank.leader
        self._follow_drift(leader)
        assumes, errors, self._t = leader.assumes, leader.errors, leader.state.t
        self._travelled += step
        blocked = leader.blocked_share(in_view)
        if len(in_view) > self._axes and blocked * len(in_view) < max(len(in_view) - self._axes - 1.5, 0.5):
            self._is_confirmed = True  # every link is clear, or two more than it takes
        offsets = sorted(abs(errors.offset + offset) for offset in errors.anchor_offsets.values())
        self._offset = offsets[-1] if offsets else 0.0
        has_large_offsets = bool(offsets) and offsets[-min(2, len(offsets))] > _LARGE_OFFSET * self._stddev
        if assumes.swapped != self._swapped:
            self._swapped = assumes.swapped
            self._since.pop("anchor_swapped", None)

        def is_sure(holds: Callable[[Assumptions], bool], level: float = _SURE) -> bool:
            return holds(assumes) and bank.probability(holds) > level

        slips = leader.on_wheels and leader.state.process_noise["slip"].factor > _SLIPPING and blocked < _MOSTLY_CLEAR
        misread_a_turn = self._t - turns.disagreed < _TURN_NOTICE and is_sure(lambda each: IMU not in each.ignored)
        has_planes = len(in_view) > 2
        holding = {
            "odom_disagrees": is_sure(lambda each: ODOM in each.ignored) or misread_a_turn or slips,
            "pose_disagrees": POSE in assumes.ignored or (self._drift > _DRIFTING and blocked < _MOSTLY_CLEAR),
            "imu_disagrees": is_sure(lambda each: each.ignored == {IMU}),
            "mirrored_anchors": is_sure(lambda each: each.mirrored, _PROVED),
            "anchor_swapped": bool(assumes.swapped) and is_sure(lambda each: each.swapped == assumes.swapped, _PROVED),
            "uncalibrated": has_large_offsets and is_sure(lambda each: each.variant == assumes.variant),
            "line_geometry": has_planes and any(plane.is_upright for plane in planes),
            "flat_geometry": has_planes and any(_hides_the_height(plane, leader.position) for plane in planes),
            "ambiguous_position": (bool(in_view) and self.is_start_unconfirmed) or self._is_split(bank),
        }
        now = self._t, self._travelled
        self._since = {code: self._since.get(code, now) for code, holds in holding.items() if holds}

    def _follow_drift(self, leader: Hypothesis) -> None:
        """Where clear ranges hold the track, a diverging odometry raises no rival. Its learnt drift shows it."""
        factor = leader.state.process_noise["slip"].factor if leader.on_poses else 0.0
        self._drift += min(max(leader.state.t - self._t, 0.0) / _DRIFT_TIME, 1.0) * (factor - self._drift)

    @property
    def is_start_unconfirmed(self) -> bool:
        """Whether the first fix has yet to be confirmed, by enough clear links or by driving."""
        return not self._is_confirmed and not self.has_travelled

    @property
    def has_travelled(self) -> bool:
        """Whether the robot has left the place of its first fix, and with it the biases that it began with."""
        return self._travelled > self._started + _TRAVEL

    @property
    def uncalibrated(self) -> bool:
        return self._lasts("uncalibrated", _OFFSET_TRAVEL)

    @property
    def doubts_the_layout(self) -> bool:
        """Whether the anchors' coordinates seem to be wrong as a whole."""
        return "mirrored_anchors" in self._since

    def of_filter(self) -> Iterator[Problem]:
        if self._lasts("mirrored_anchors", _TRAVEL):
            yield problem("mirrored_anchors")
        if self.uncalibrated:
            yield problem("uncalibrated", size=self._offset)
        if self._lasts("flat_geometry"):
            yield problem("flat_geometry")
        if self._lasts("line_geometry"):
            yield problem("line_geometry")
        elif self._lasts("ambiguous_position"):
            yield problem("ambiguous_position")

    def of_input(self, name: str) -> list[Problem]:
        code = f"{name}_disagrees"
        # After a turn on the spot, only driving shows whether the gyro or the wheels were wrong.
        is_shown = self._lasts(code, _TRAVEL if name == IMU else 0.0) or self._lasts(code, time=_TURN_NOTICE)
        return [problem(code)] if is_shown else []

    def of_anchors(self) -> dict[str, Problem]:
        pairs = (self._swapped, self._swapped[::-1]) if self._lasts("anchor_swapped", _TRAVEL) else ()
        return {one: problem("anchor_swapped", anchor=one, other=other) for one, other in pairs}

    def _lasts(self, code: str, travel: float = 0.0, time: float = _LASTING) -> bool:
        t, travelled = self._since.get(code, (math.inf, 0.0))
        return self._t - t > time and self._travelled - travelled >= travel

    def _is_split(self, bank: HypothesisBank) -> bool:
        return bool(bank.rivals) and bank.spread()[XY, XY].trace() > (_ELSEWHERE * self._stddev) ** 2


def _hides_the_height(plane: Plane, position: Array) -> bool:
    return not plane.is_upright and abs(plane.distance(position)) > NEAREST_IMAGE
