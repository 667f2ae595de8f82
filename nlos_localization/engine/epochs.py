"""Runs a plugin filter: gathers each tag's ranges, and carries the filter's result over to the whole state."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nlos_localization.core.gaussian import Gaussian, symmetric
from nlos_localization.core.measurements import Range
from nlos_localization.core.results import LinkReport
from nlos_localization.core.state import State
from nlos_localization.engine.body import Body
from nlos_localization.engine.site import Site
from nlos_localization.filters.interface import Epoch, Filter

LONGEST_EPOCH = 1.0  # s
_MOST_RANGES = 64


class Epochs:
    """One tag's epochs. One ends when every anchor in view has answered, or when an anchor answers again."""

    def __init__(self, kind: type[Filter], settings: Mapping[str, Any], site: Site, tag: str | None) -> None:
        self._filter, self._site, self._tag = kind(settings), site, tag
        self._dimension = 2 if settings["two_d_mode"] else 3
        self._axes = [0, 1, 3, 4] if settings["two_d_mode"] else [0, 1, 2, 3, 4, 5]
        self._pending: dict[str, tuple[Range, LinkReport]] = {}
        self._heard: dict[str, float] = {}
        self._settled = False  # whether an anchor has answered twice, so that _heard holds all those in view
        self.opened = math.inf

    def add(self, state: State, body: Body, measured: Range, report: LinkReport) -> None:
        if measured.anchor in self._pending:
            self._settled = True
            self.close(state, body)
        self.opened = min(self.opened, measured.t)
        self._pending[measured.anchor] = measured, report
        self._heard[measured.anchor] = measured.t
        in_view = len(self._heard) if self._settled else len(self._site.anchors)
        if len(self._pending) >= min(in_view, _MOST_RANGES) or not self._filter.needs_epochs:
            self.close(state, body)

    def close(self, state: State, body: Body) -> None:
        if not self._pending:
            return
        ranges, reports = zip(*self._pending.values())
        self._pending, self.opened = {}, math.inf
        for report in reports:
            report.status = "used"
        t = max(measured.t for measured in ranges)
        self._heard = {name: heard for name, heard in self._heard.items() if t - heard <= LONGEST_EPOCH}

        tag, jacobian = body.tag(state, self._tag, t)
        epoch = self._epoch(t, ranges, tag)
        jacobian = jacobian[self._axes]
        cross = jacobian @ state.covariance
        prior = Gaussian(tag[self._axes], symmetric(cross @ jacobian.T))
        belief, residuals, p_nlos = self._filter.update(Gaussian(prior.mean.copy(), prior.covariance.copy()), epoch)
        gain = np.linalg.solve(prior.covariance, cross).T
        state.mean += gain @ (belief.mean - prior.mean)
        state.covariance += symmetric(gain @ (belief.covariance - prior.covariance) @ gain.T)
        for report, residual, chance in zip(reports, map(float, residuals), map(float, p_nlos), strict=True):
            report.residual, report.p_nlos, report.bias = residual, chance, chance * max(residual, 0.0)

    def _epoch(self, t: float, ranges: tuple[Range, ...], tag: np.ndarray) -> Epoch:
        ids = tuple(measured.anchor for measured in ranges)
        anchors = np.array([self._site.anchors[name] for name in ids])
        stamps, values, *radio = np.array(
            [(m.t, m.range, m.rx_power, m.fp_power, m.nlos_flag) for m in ranges], dtype=float
        ).T
        now = tag[:3] - anchors
        then = now - np.multiply.outer(t - stamps, tag[3:])
        values = values + np.sqrt((now * now).sum(axis=1)) - np.sqrt((then * then).sum(axis=1))
        heights = -now[:, 2] if self._dimension == 2 else np.zeros(len(ids))
        return Epoch(t, ids, anchors[:, : self._dimension], heights, values, *radio)
