"""One fit of all that a survey does not know: anchors, offsets and scale, the walls' delays, and the track."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from nlos_localization.calibration.range_model import TYPICAL_RADIOS, UNKNOWN, RangeModel, likeliest_radios, spreads
from nlos_localization.calibration.ranges_at_poses import RangesAtPoses
from nlos_localization.calibration.robust_fit import ErrorMixture, Fit, FitProblem, covariance, fit_robustly
from nlos_localization.calibration.shadow_edges import Edges, find_edges
from nlos_localization.calibration.track_models import DrivenTrack, LevelMotion, TrackModel
from nlos_localization.calibration.wall_delays import IN_SIGHT, WallsOnRays
from nlos_localization.core.arrays import Array
from nlos_localization.settings import Settings
from nlos_localization.site.anchors import anchor_offsets
from nlos_localization.site.floor_plan import FloorPlan

_USUAL_RISE, _RISE_STDDEV = 1.5, 1.5  # m of an anchor over the tag, where the track is fitted too
_SCALE_OF_LIGHT = 0.001  # where the track is unknown too, only the speed of light gives the site its size
_COARSE, _COARSE_SCALE = 0.25, 0.1  # m of scatter from which a radio is no UWB, and the spread of such a one's scale
_CLEAR_QUANTILE = 0.1
_OWN_OFFSET_STDDEV = 0.1  # m: of radios that nobody has calibrated
_SAMPLED_POSES = 12
_SECTORS = 12  # around an anchor
_SECTOR_SCATTER = 0.3  # of the ranges' scatter, that a whole sector may share
_UNSEEN_DELAY = 0.2  # m: that of a brick wall
_LEAST_PSEUDORANGE_ERROR = 0.7  # stated range errors: each round's own unknown would fit one range of it exactly


class Adjustment:
    """The present estimates, which `adjust` improves. Anchors are in the order of the track's ranges."""

    problem: FitProblem
    fit: Fit

    def __init__(self, track: TrackModel, positions: Array, settings: Settings, heights: Mapping[str, float]) -> None:
        self.track, self.settings, self.heights = track, settings, heights
        self.seen = track.located()
        self._stated_offsets = np.array(list(anchor_offsets(self.seen.ids, settings)[0].values()))
        self.model = RangeModel(positions, self._stated_offsets, 0.0, settings["range_scale"])
        self.radios = TYPICAL_RADIOS
        self.scatter = settings["range_stddev"]  # m, of clear ranges in the last fit
        self.held: set[str] = set()  # the anchors that stay where they are
        self.plan: FloorPlan | None = None
        self.walls: WallsOnRays | None = None
        self._round = None if self.seen.round is None else np.unique(self.seen.round, return_inverse=True)[1]
        self._clocks = np.zeros(0)  # m, by which each round of pseudoranges is off
        if self._round is not None:
            self._clocks = np.bincount(self._round, self.excess(self.seen)) / np.bincount(self._round)

    def ranges(self) -> RangesAtPoses:
        """With the tags' present positions, and pseudoranges made ranges."""
        if self._round is None:
            return self.seen
        return replace(self.seen, range=self.seen.range - self._clocks[self._round], round=None)

    def excess(self, seen: RangesAtPoses) -> Array:
        """By how much each range is longer than a clear one."""
        distances = np.linalg.norm(self.model.positions[seen.anchor] - seen.tag_position, axis=1)
        return seen.range - self.model.scale * distances - self.model.offsets[seen.anchor]

    def prior(self) -> tuple[RangeModel, RangeModel]:
        """Its means and its standard deviations."""
        positions, free = self.model.positions.copy(), np.full(self.model.positions.shape, UNKNOWN)
        for number, name in enumerate(self.seen.ids):
            if name in self.held:
                free[number] = 0.0
            elif name in self.heights:
                free[number, 2] = 0.0
            elif isinstance(self.track, DrivenTrack):
                positions[number, 2], free[number, 2] = self.seen.tag_position[0, 2] + _USUAL_RISE, _RISE_STDDEV
        mean = RangeModel(positions, self._stated_offsets, 0.0, self.settings["range_scale"])
        spread = spreads(free, self.radios)
        if self.track.is_estimated and self.scatter > _COARSE:
            spread = spread._replace(scale=_COARSE_SCALE)
        elif self.track.is_estimated and self.radios.scale == TYPICAL_RADIOS.scale:
            spread = spread._replace(scale=_SCALE_OF_LIGHT)
        return mean, spread

    def adjust(self, errors: ErrorMixture | None = None) -> None:
        """Fit everything, with the obstacles that lie between the present positions."""
        stddev = self.settings["range_stddev"]
        problem, of_track = self.track.problem(*self.prior(), stddev)
        self._sizes = np.cumsum([len(self.model.vector()), len(of_track), len(self._clocks)])
        if self._round is not None:
            rounds = sparse.identity(len(self._clocks), format="csr")[self._round]
            problem = problem.with_terms(rounds, self._clocks, np.full(len(self._clocks), UNKNOWN), local=True)
            problem = replace(problem, least_stddev=_LEAST_PSEUDORANGE_ERROR * stddev)
        if self.plan:
            self.walls = WallsOnRays(self.plan, self.model.positions[self.seen.anchor], self.seen.tag_position)
        self.problem = self.walls.added_to(problem) if self.walls else problem
        start = np.concatenate([self.model.vector(), of_track, self._clocks])
        self._take(fit_robustly(self.problem, np.pad(start, (0, len(self.problem.prior_mean) - len(start))), errors))

    def start_at_the_shortest(self) -> None:
        """Set each offset so that the anchor's shortest ranges fit, which are the clear ones."""
        seen = self.ranges()
        excess = self.excess(seen)
        lows = [np.quantile(excess[seen.anchor == number], _CLEAR_QUANTILE) for number in range(len(seen.ids))]
        self.model = self.model._replace(own_offsets=self.model.own_offsets + lows)

    def choose_radios(self) -> None:
        """Widen the prior of offsets and scale, if the ranges ask for that. It must have been the typical one."""
        if self.track.is_estimated and self.scatter > _COARSE:  # its scale is free already, and the odometry's holds
            return
        self.radios, self.problem, fit = likeliest_radios(self.ranges(), self.problem, self.fit)
        self._take(fit)

    def place(self, name: str, position: Sequence[float] | Array) -> None:
        positions = self.model.positions.copy()
        positions[self.seen.ids.index(name)] = position
        self.model = self.model._replace(positions=positions)

    def move(self, motion: LevelMotion) -> None:
        """The anchors and the track together."""
        self.model = self.model._replace(positions=motion.of_points(self.model.positions))
        self.track = self.track.moved(motion)
        self.seen = self.track.located()

    def covariance(self, positions: Array, chosen: Array | None = None) -> Array:
        """Of the anchors' coordinates, or the chosen parameters, were the anchors at these positions.

        It allows for more than the fit does.

        The radios may be less alike than typical ones. Ranges from one place count as one, however often it is passed.
        And all ranges from one direction may share an error: an antenna's pattern, or an obstacle that no plan shows.
        """
        count, shares = len(positions), np.minimum(self.problem.shares, self.seen.shares())
        stddev = self.problem.prior_stddev.copy()
        stddev[3 * count : 4 * count] = np.maximum(stddev[3 * count : 4 * count], _OWN_OFFSET_STDDEV)
        stddev[4 * count + 1] = max(stddev[4 * count + 1], TYPICAL_RADIOS.scale)
        problem = replace(self.problem, prior_stddev=stddev, shares=shares)
        fit = self.fit._replace(x=np.append(positions, self.fit.x[positions.size :]))
        return covariance(problem, fit, positions.size if chosen is None else chosen, self._errors_by_direction())

    def pose_stddev(self) -> float:
        """The root mean square of a driven track's horizontal error, from some poses along it."""
        assert isinstance(self.track, DrivenTrack)
        poses = np.unique(np.linspace(0, len(self.track.poses) - 1, _SAMPLED_POSES).astype(int))
        numbers = self._sizes[1] - self.track.poses.size + 3 * poses[:, None] + np.arange(2)
        return float(np.sqrt(self.covariance(self.model.positions, numbers.ravel()).trace() / len(poses)))

    def _errors_by_direction(self) -> sparse.csr_matrix:
        """A column for each anchor and sector around it, with that error's standard deviation at each of its ranges."""
        anchor, residuals = self.seen.anchor, self.problem.residuals(self.fit.x)
        east, north, _ = (self.seen.tag_position - self.model.positions[anchor]).T
        sector = np.floor(_SECTORS * np.arctan2(north, east) / (2.0 * np.pi)).astype(int) % _SECTORS
        # Where many ranges read a little long for no known reason, others do so by too little to be told apart.
        slightly_long = self.in_sight() & (residuals > 2.0 * self.fit.errors.stddev) & (residuals < 2.0 * _UNSEEN_DELAY)
        long, clear = np.bincount(anchor, slightly_long), np.bincount(anchor, self.clear())
        unexplained = long / (long + clear + 1.0)
        stddevs = np.hypot(_SECTOR_SCATTER * self.fit.errors.stddevs, _UNSEEN_DELAY * unexplained[anchor])
        return sparse.csr_matrix((stddevs, (np.arange(len(anchor)), anchor * _SECTORS + sector)))

    def in_sight(self) -> Array:
        """Which ranges cross no obstacle of the plan."""
        return self.walls.classes == IN_SIGHT if self.walls else np.ones(len(self.seen.t), bool)

    def clear(self) -> Array:
        """Each range's probability of having come straight through the air."""
        return np.where(self.in_sight(), self.fit.clear, 0.0)

    def edges(self) -> list[Edges]:
        """Of each anchor's shadows. They take all ranges, not only those that are fitted."""
        every = self.track.all_located() if self._round is None else self.ranges()
        excess, rows = self.excess(every), (every.anchor == number for number in range(len(every.ids)))
        return [find_edges(every.rows(its), excess[its], self.fit.errors.stddev) for its in rows]

    def _take(self, fit: Fit) -> None:
        of_model, of_track, self._clocks, _ = np.split(fit.x, self._sizes)
        self.fit, self.model = fit, RangeModel.from_vector(of_model, len(self.seen.ids))
        self.track, self.scatter = self.track.fitted(of_track), fit.errors.stddev
        self.seen = self.track.located()
