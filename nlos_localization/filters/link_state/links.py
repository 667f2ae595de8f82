"""The radio's and the links' variables in the state, and how they move on: equation (2) of docs/link-state.md."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import DELAY, VELOCITY
from nlos_localization.core.constants import CHECKING_A_PLAN, ErrorConstants
from nlos_localization.core.kinematics import ODOMETRIES
from nlos_localization.core.observation import Observation
from nlos_localization.core.state import State
from nlos_localization.filters.link_state.learning import ChainCounts, SiteStatistics
from nlos_localization.filters.state_filter import LONGEST_SCALED, RangeErrors

LinkId: TypeAlias = tuple[str | None, str]  # the tag and the anchor

USUAL_LINKS, MOST_LINKS = 12, 64  # in the state: beyond the first, places are used again; there are no more
_OUT_OF_VIEW = 3.0  # s of silence after which a link may give its place to another
_DECAY_STEP = 0.08  # s: the errors change too slowly to need every step of the motion
_UWB_STDDEV = 0.1  # m: the range_stddev of the radios on which the errors were measured
_LARGEST_OFFSET = 1.0  # m
_SETTLING_TIME = 30.0  # s at rest, in which the multipath has changed several times
_UNKNOWN_BIAS = 1.0  # m², until a blockage replaces it


@dataclass(slots=True)
class Link:
    offset: int  # index in the state
    multipath: int
    bias: int
    rows: Array = field(default_factory=lambda: np.empty(0))  # pick its errors if clear, and its bias, from the state
    counts: ChainCounts = field(default_factory=ChainCounts)
    heard: float = -math.inf  # s
    judged: float = -math.inf  # s: when `blocked` was last brought up to date
    blocked: float = 0.0  # probability
    outlier: float = 0.0  # probability that its last range was one
    distance: float = 0.0  # m
    excess: float = 0.0  # m: its last range less that distance
    repeats: list[float] = field(default_factory=list)  # m: the same, of the ranges since then that were no news
    last_report: tuple[float, float, float] = (0.0, 0.0, 0.0)  # of that range: its errors if clear, p_nlos and bias
    residual: float = 0.0  # m, of its last range, under the likelier explanation
    trend: float = 0.0  # m/s at which its bias has been changing
    shadow: float = 0.0  # probability that the floor plan's walls lengthen it
    wall_bias: float = 0.0  # m: the mean of what they add


class Links:
    """Each error is a Gauss-Markov process. Those of a link come from the place, so they change faster with speed."""

    def __init__(self, state: State, constants: ErrorConstants, range_stddev: float) -> None:
        self.site = SiteStatistics(constants, range_stddev)
        self.in_state: dict[LinkId, Link] = {}
        self.calibrated, self._has_plan, self._has_wheels = True, False, False
        self.recalled = RangeErrors()  # of an earlier run: the offsets and the scale start from these
        self._constants, self._stddev = constants, range_stddev
        self._remembered: dict[LinkId, tuple[float, float]] = {}  # offsets of the links out of view, with variances
        self._undecayed = self._parked_for = 0.0  # s
        variances = [self._radio_offset**2, self._radio_scale**2, constants.drift**2, range_stddev**2]
        radio = state.add_block("radio", variances)
        # The last is the white noise of a time difference's reference, which all differences of one moment share.
        self.offset, self.scale, self.drift, self.reference_noise = range(radio.start, radio.stop)
        self.reference: tuple[LinkId | None, float] = None, -math.inf  # whose noise that is, and its stamp
        self._lay_out(state)

    def __deepcopy__(self, _: Any) -> Links:
        other = copy.copy(self)
        other.site, other._remembered = self.site.copy(), dict(self._remembered)
        other.in_state = {key: copy.copy(link) for key, link in self.in_state.items()}
        for link in other.in_state.values():
            link.counts, link.repeats, link.rows = link.counts.copy(), list(link.repeats), link.rows.copy()
        return other

    @property
    def _radio_offset(self) -> float:
        """A coarse radio is off by more, in proportion to its noise, but no delay is longer than a few nanoseconds."""
        offset = self._constants.radio_offset if self.calibrated else self._constants.common_antenna_delay
        return max(offset, min(self._constants.radio_offset * self._stddev / _UWB_STDDEV, _LARGEST_OFFSET))

    @property
    def _radio_scale(self) -> float:
        constants = self._constants
        share = 1.0 if self._has_wheels else constants.scale_share
        return share * constants.radio_scale if self.calibrated else constants.uncalibrated_scale

    @property
    def _link_offset(self) -> float:
        constants = self._constants
        share = constants.wide_offset_share if self._has_plan else constants.offset_share
        return share * constants.link_offset if self.calibrated else constants.antenna_delay

    @property
    def first_blocked(self) -> float:
        """The probability that a link is blocked when it comes into view."""
        return self._constants.blocked_share if self.calibrated else self._constants.uncalibrated_blocked

    def by_anchor(self, state: State) -> tuple[dict[str, float], dict[str, float]]:
        """Each anchor's offset, and the probability that it is blocked, as means over the tags."""
        groups: dict[str, list[Link]] = {}
        for (_, anchor), link in self.in_state.items():
            groups.setdefault(anchor, []).append(link)
        offsets, blocked, mean = {}, {}, state.mean.tolist()
        for anchor, links in groups.items():
            offsets[anchor] = sum([mean[link.offset] for link in links]) / len(links)
            if judged := [link.blocked for link in links if link.judged > -math.inf]:
                blocked[anchor] = sum(judged) / len(judged)
        return offsets, blocked

    def forget_blockages(self) -> None:
        """They, and what was learnt from them, may have come from a wrong track."""
        for link in self.in_state.values():
            link.judged, link.counts = -math.inf, ChainCounts()
            link.blocked = link.outlier = link.trend = 0.0
        self.site.forget_blockages()

    def forget_offsets(self, state: State, calibrated: bool) -> None:
        self.calibrated, self._remembered = calibrated, {}
        radio, offsets = np.array([self.recalled.offset, self.recalled.scale]), self.recalled.anchor_offsets
        state.replace(slice(self.offset, self.scale + 1), radio, np.diag([self._radio_offset, self._radio_scale]) ** 2)
        for (_, anchor), link in self.in_state.items():
            state.replace(slice(link.offset, link.offset + 1), offsets.get(anchor, 0.0), self._link_offset**2)
        if not calibrated:
            state.covariance[DELAY, DELAY] += self._constants.uncalibrated_lag**2
        self._lay_out(state)

    def white_noise(self, observation: Observation) -> float:
        """The variance of a range's white noise, as learnt. A site map's error counts for more, as it lasts."""
        mapped, moving = observation.mapped_variance, observation.anchor_variance or 0.0
        return (
            self.site.noise * (observation.variance - mapped - moving) + self._constants.mapped_noise * mapped + moving
        )

    def find(self, state: State, observation: Observation, in_use: Link | None = None) -> Link:
        """The observation's link, which is given variables if it has none. It does not displace `in_use`."""
        assert observation.link
        if len(self._rates) != len(state.mean):  # another block has been added
            self._lay_out(state)
        has_plan = observation.shadow is not None and (self._has_plan or self._anchor_count() >= CHECKING_A_PLAN)
        if observation.mapped_bias is None and has_plan != self._has_plan:
            # What the offsets hold was concluded without this plan, or from one that has turned out wrong.
            self._has_plan = not self._has_plan
            self.forget_offsets(state, self.calibrated)
        distance = min(observation.expected, LONGEST_SCALED)
        return self.in_state.get(observation.link) or self._admit(
            state, observation.link, observation.t, distance, in_use
        )

    def _anchor_count(self) -> int:
        return len({anchor for _, anchor in self.in_state})

    def _admit(self, state: State, key: LinkId, t: float, distance: float, in_use: Link | None) -> Link:
        """Give a link its variables: those of one that is out of view if possible, so that cost follows the view.

        If more than MOST_LINKS are in view, those beyond take turns in the last place.
        """
        links = self.in_state
        others = [each for each in links if links[each] is not in_use]
        oldest = min(others, key=lambda each: links[each].heard, default=key)
        if len(links) >= USUAL_LINKS and t - links[oldest].heard > _OUT_OF_VIEW:
            link = self._release(state, oldest)
        elif len(links) >= MOST_LINKS:
            link = self._release(state, others[-1])
        else:
            block = state.add_block(f"link_{len(links)}", [0.0] * 3)
            link = Link(block.start, block.start + 1, block.start + 2)
        offset, variance = self._remembered.pop(
            key, (self.recalled.anchor_offsets.get(key[1], 0.0), self._link_offset**2)
        )
        variances = [variance, self._multipath_variance(state, distance), _UNKNOWN_BIAS]
        state.replace(slice(link.offset, link.bias + 1), np.array([offset, 0.0, 0.0]), np.diag(variances))
        links[key] = link
        if len(link.rows) == 0:
            self._lay_out(state)
        return link

    def _release(self, state: State, key: LinkId) -> Link:
        """Remember this link's offset, and return a new link in its place."""
        old = self.in_state.pop(key)
        self._remembered[key] = state.mean.item(old.offset), state.covariance.item(old.offset, old.offset)
        return Link(old.offset, old.multipath, old.bias, old.rows)

    def predict(self, state: State, dt: float) -> None:
        self._undecayed += dt
        if self._undecayed < _DECAY_STEP:
            return
        dt, self._undecayed, constants = self._undecayed, 0.0, self._constants
        if len(self._rates) != len(state.mean):
            self._lay_out(state)
        if state.kinematics.model in ODOMETRIES and not self._has_wheels:
            self._free_the_scale(state)
        speed = math.hypot(*state.mean[VELOCITY].tolist())
        pace = min(constants.still_pace + (1.0 - constants.still_pace) * speed, constants.fastest_pace)
        is_parked = state.kinematics.model in ODOMETRIES and speed == 0.0
        rates, variances = self._rates.copy(), self._variances.copy()
        for link in self.in_state.values():
            rates[link.multipath] = pace / constants.multipath_time
            variances[link.multipath] = self._multipath_variance(state, link.distance)
            if link.blocked:
                state.covariance[link.bias, link.bias] += pace * dt * self._wander(state, link)
                if link.wall_bias and state.kinematics.model not in ODOMETRIES:
                    self._weigh_by_walls(state, link, speed * dt)
        keep = np.exp(-dt * rates)
        added = variances * (1.0 - keep * keep)
        self._parked_for = self._parked_for + dt if is_parked else 0.0
        if is_parked:  # an offset that changes now shows the radio warming up, and says nothing of the place
            keep[[link.offset for link in self.in_state.values()]] = 1.0
        if self._parked_for > _SETTLING_TIME:  # from now on, errors that stay the same say nothing new of the place
            keep[[self.offset, self.scale, *(link.multipath for link in self.in_state.values())]] = 1.0
        state.mean *= keep
        state.covariance *= keep[:, None].dot(keep[None])
        state.covariance.ravel()[:: len(keep) + 1] += added
        self.site.refresh(dt * len(self.in_state))

    def _weigh_by_walls(self, state: State, link: Link, travel: float) -> None:
        """Apply the walls' prior to a lasting bias again, for the share of `wall_length` that the tag has come.

        Otherwise a track without wheels drifts, and the biases follow it. The prior is a Lomax density, taken as
        log-linear about the estimate, so only the mean moves.
        """
        if (bias := state.mean.item(link.bias)) > 0.0:
            slope = 1.0 / (self._stddev + 0.5 * (link.wall_bias + bias))
            state.mean -= link.blocked * travel / self._constants.wall_length * slope * state.covariance[link.bias]

    def _free_the_scale(self, state: State) -> None:
        """Wheels measure the track's size, so with them the whole of the radio's scale error can be estimated."""
        before, self._has_wheels = self._radio_scale, True
        state.covariance[self.scale, self.scale] += self._radio_scale**2 - before**2
        self._lay_out(state)

    def _wander(self, state: State, link: Link) -> float:
        """The density of a bias's random walk at 1 m/s, in m²/s.

        The way through a wall hardly changes, but that round a corner does, and goes on changing once it has begun.
        """
        constants = self._constants
        steady = constants.wander**2 + link.shadow * (constants.shadow_wander * self._stddev) ** 2
        relative = constants.relative_wander * state.mean.item(link.bias)
        by_odometry = state.kinematics.model in ODOMETRIES
        by_trend = link.trend * (constants.wheeled_trend_wander if by_odometry else constants.trend_wander)
        return steady + relative**2 + by_trend**2

    def _multipath_variance(self, state: State, distance: float) -> float:
        constants, by_odometry = self._constants, state.kinematics.model in ODOMETRIES
        share = constants.wheeled_multipath_share if by_odometry else constants.multipath_share
        if by_odometry and state.has_had_poses:  # that track is stiff enough to tell all of it from motion
            share = 1.0
        return (share * constants.multipath) ** 2 + (constants.multipath_distance * distance) ** 2

    def _lay_out(self, state: State) -> None:
        """Bring the arrays that have an entry for each of the state's variables up to date."""
        constants, size = self._constants, len(state.mean)
        rates, stddevs = np.zeros(size), np.zeros(size)
        radio = [self.offset, self.scale, self.drift]
        rates[radio] = 1.0 / constants.radio_time, 1.0 / constants.radio_time, 1.0 / constants.drift_time
        stddevs[radio] = self._radio_offset, self._radio_scale, constants.drift
        for link in self.in_state.values():
            rates[link.offset] = 1.0 / (
                constants.offset_time if self.calibrated and not self._has_plan else constants.radio_time
            )
            stddevs[link.offset] = self._link_offset
            link.rows = np.zeros((2, size))
            link.rows[0, [self.offset, self.drift, link.offset, link.multipath]] = 1.0
            link.rows[1, link.bias] = 1.0
        self._rates, self._variances = rates, stddevs**2
