"""Runs a Filter as a StateFilter: gathers each tag's ranges, and carries its result over to the whole state."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import POSITION, VELOCITY, VX, VY, VZ, X, Y, Z
from nlos_localization.core.gaussian import Gaussian, symmetric
from nlos_localization.core.observation import Observation
from nlos_localization.core.results import LinkReport
from nlos_localization.core.state import State
from nlos_localization.filters.evidence import gated_update
from nlos_localization.filters.interface import Epoch, Filter
from nlos_localization.filters.registry import instantiate
from nlos_localization.filters.state_filter import StateFilter
from nlos_localization.site.anchors import Site

_IN_VIEW = 1.0  # s for which an anchor that has answered is waited for
_MOST_RANGES = 64  # in an epoch
_GATE = 4.0  # standard deviations, for observations that are not ranges


@dataclass
class _OpenEpoch:
    """One tag's filter, and the ranges that wait for it."""

    filter: Filter
    pending: dict[str, tuple[Observation, LinkReport]] = field(default_factory=dict)
    heard: dict[str, float] = field(default_factory=dict)
    settled: bool = False  # whether an anchor has answered twice, so that `heard` holds all those in view
    opened: float = math.inf


class EpochAdapter(StateFilter):
    """An epoch ends when every anchor in view has answered, or when an anchor answers again."""

    def __init__(self, kind: type[Filter], settings: Mapping[str, Any], site: Site) -> None:
        super().__init__(settings)
        self.rejects = instantiate(kind, settings).rejects  # a filter checks its options when it is made
        self._kind, self._anchors = kind, site.anchors
        self._dimension = 2 if settings["two_d_mode"] else 3
        self._axes = [X, Y, VX, VY] if settings["two_d_mode"] else [X, Y, Z, VX, VY, VZ]

    def start(self, state: State) -> None:
        state.memory = {tag: _OpenEpoch(instantiate(self._kind, self.settings)) for tag in state.kinematics.arms}

    def update(self, state: State, observation: Observation, report: LinkReport) -> None:
        if observation.link is None or observation.anchor_variance is not None:  # an epoch's anchors are exact
            gated_update(state, observation, report, _GATE)
            return
        tag, anchor = observation.link
        epoch = state.memory[tag]
        if anchor in epoch.pending:
            epoch.settled = True
            self._close(state, tag)
        epoch.opened = min(epoch.opened, observation.t)
        epoch.pending[anchor], epoch.heard[anchor] = (observation, report), observation.t
        in_view = len(epoch.heard if epoch.settled else self._anchors)
        if len(epoch.pending) >= min(in_view, _MOST_RANGES) or not epoch.filter.needs_epochs:
            self._close(state, tag)

    def flush(self, state: State, before: float) -> None:
        for tag, epoch in state.memory.items():
            if epoch.opened < before:
                self._close(state, tag)

    def _close(self, state: State, tag: str | None) -> None:
        epoch = state.memory[tag]
        ids, (ranges, reports) = tuple(epoch.pending), zip(*epoch.pending.values())
        epoch.pending, epoch.opened = {}, math.inf
        for report in reports:
            report.status = "used"
        t = max(observation.t for observation in ranges)
        epoch.heard = {name: heard for name, heard in epoch.heard.items() if t - heard <= _IN_VIEW}

        point, jacobian = state.kinematics.point(state.mean, state.kinematics.arms[tag], t - state.t)
        jacobian = jacobian[self._axes]
        cross = jacobian @ state.covariance
        prior = Gaussian(point[self._axes], symmetric(cross @ jacobian.T))
        belief, residuals, p_nlos = epoch.filter.update(
            Gaussian(*map(np.copy, prior)), self._epoch(t, ids, ranges, point)
        )
        gain = np.linalg.solve(prior.covariance, cross).T
        state.mean += gain @ (belief.mean - prior.mean)
        state.covariance += symmetric(gain @ (belief.covariance - prior.covariance) @ gain.T)
        for report, residual, chance in zip(reports, map(float, residuals), map(float, p_nlos), strict=True):
            report.residual, report.p_nlos, report.bias = residual, chance, chance * max(residual, 0.0)

    def _epoch(self, t: float, ids: tuple[str, ...], ranges: tuple[Observation, ...], point: Array) -> Epoch:
        anchors = np.array([self._anchors[name] for name in ids])
        rows = [(o.t, o.value, o.measurement.rx_power, o.measurement.fp_power, o.measurement.nlos_flag) for o in ranges]
        stamps, values, *radio = np.array(rows, dtype=float).T
        now = point[POSITION] - anchors
        then = now - np.multiply.outer(t - stamps, point[VELOCITY])
        values = values + np.sqrt((now * now).sum(axis=1)) - np.sqrt((then * then).sum(axis=1))
        heights = -now[:, Z] if self._dimension == 2 else np.zeros(len(ids))
        return Epoch(t, ids, anchors[:, : self._dimension], heights, values, *radio)
