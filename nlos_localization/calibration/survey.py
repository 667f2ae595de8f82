"""The anchors' positions from a robot's ranges, each with its error, or with the reason why it is not known."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlos_localization.calibration import frames
from nlos_localization.calibration.adjustment import Adjustment
from nlos_localization.calibration.anchor_search import AnchorSearch, Place, first_positions, mirror_plane
from nlos_localization.calibration.range_model import UNKNOWN
from nlos_localization.calibration.ranges_at_poses import FEWEST_RANGES, RangesAtPoses
from nlos_localization.calibration.relaxation import NEAR_PLANE, height_stddev, thinnest_axis
from nlos_localization.calibration.robust_fit import DECISIVE
from nlos_localization.calibration.shadow_edges import on_the_plan
from nlos_localization.calibration.survey_result import USELESS, Survey, SurveyedAnchor
from nlos_localization.calibration.track_models import DrivenTrack, GivenTrack, LevelMotion, TrackModel
from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import InputError
from nlos_localization.settings import Settings
from nlos_localization.site.floor_plan import FloorPlan

_PATTERN = 0.05  # m: an antenna's delay varies with direction, which no fit can tell from a displacement
_STRAIGHT = 0.05  # m
_FEWEST_FITTING, _FITS = 0.15, 2.5  # share of an anchor's ranges that must fit, to so many errors
_MOST_SHORT, _SHORT = 0.15, 4.0  # share of them that may read short, by so many errors: no obstacle explains that
_ON_THE_FLOOR = 0.9  # share of the track that must be on a plan's floor, for that to be its plan
_SEARCHES = 3  # for better places, at most
_MOVED, _MOVED_STDDEVS = 0.3, 3.0  # m, and stated errors, beyond which a given position is wrong
_WRONG_HEIGHT = 0.7  # m: antennas' patterns account for less


class Knowledge(NamedTuple):
    """What the user has, besides the ranges and a track."""

    heights: Mapping[str, float] = {}
    positions: Mapping[str, Sequence[float]] = {}  # taped, or of an earlier survey: kept, unless the ranges refute them
    plan: FloorPlan | None = None
    start: Sequence[float] | None = None  # x, y and yaw of the first pose, if the track is not known

    def all_heights(self) -> dict[str, float]:
        return {**{name: position[2] for name, position in self.positions.items()}, **self.heights}


def survey_from_track(
    seen: RangesAtPoses,
    settings: Settings,
    heights: Mapping[str, float] | None = None,
    positions: Mapping[str, Sequence[float]] | None = None,
    plan: FloorPlan | None = None,
) -> Survey:
    """Every anchor that the ranges determine, in the frame of their known track, and why the others are not."""
    check_heights(heights or {}, (*seen.ids, *(positions or ())))
    known = Knowledge(heights or {}, positions or {}, plan)
    return survey_along(GivenTrack(seen), settings, known)


def survey_along(track: TrackModel, settings: Settings, known: Knowledge) -> Survey:
    """A track that is only estimated must be roughly right, and in the frame of the start or the given positions."""
    survey, seen = Survey(), track.located()
    for name in seen.ids:
        if reason := _too_little(seen.of([name]), name in known.positions):
            survey.undetermined[name] = reason
    if ids := [name for name in seen.ids if name not in survey.undetermined]:
        _Surveyor(track.of(ids), settings, known).describe(survey)
    survey.keep(known.positions)
    return survey


def check_heights(heights: Mapping[str, float], ids: Sequence[str]) -> None:
    if unknown := [name for name in heights if name not in ids]:
        raise InputError(f"a height is given for '{unknown[0]}', but the ranges are to {', '.join(ids)}")


class _Surveyor:
    """Adjusts, looks for better places, and adjusts again; then judges each anchor."""

    def __init__(self, track: TrackModel, settings: Settings, known: Knowledge) -> None:
        self._settings, self._known, self._heights = settings, known, known.all_heights()
        positions = first_positions(track.located(), settings, self._heights, known.positions)
        self._adjustment = Adjustment(track, positions, settings, self._heights)
        self._ids = self._adjustment.seen.ids
        self._adjustment.held = known.positions.keys() & set(self._ids)
        # Two given anchors fix the frame. Without them it is the start's, which only a plan can check.
        self._own_frame = track.is_estimated and len(self._adjustment.held) < 2
        self._plan = None if self._own_frame and known.start is None else known.plan
        self._start = np.array(known.start or (0.0, 0.0, 0.0), float)
        self._first_pose = self._start
        self._frame_covariance: Array | None = None
        self._rivals: dict[str, list[Place]] = {}  # other places that fit nearly as well, relative to the best
        self._solve()

    def _solve(self) -> None:
        adjustment = self._adjustment
        if adjustment.track.is_estimated:
            self._adjust()
            self._fit_to_plan()
        if self._plan and _on_the_floor(adjustment.seen, self._plan) < _ON_THE_FLOOR:
            self._plan, self._frame_covariance = None, None
            self._move(LevelMotion.between(self._first_pose, self._start))
        adjustment.plan = self._plan
        self._adjust()
        adjustment.choose_radios()
        for _ in range(_SEARCHES):
            has_changed = self._search()
            self._fit_to_plan()
            self._fit_to_shadows()
            self._adjust()
            if not has_changed:
                break
        if self._hold_unrefuted():
            self._adjust()
        self._fit_to_shadows()

    def _adjust(self) -> None:
        adjustment = self._adjustment
        if isinstance(adjustment.track, DrivenTrack):
            # The first pose holds what the given anchors leave free.
            stddev = np.zeros(3)
            if adjustment.held:
                stddev[:2] = UNKNOWN
            if len(adjustment.held) > 1:
                stddev[2] = UNKNOWN
            adjustment.track = replace(adjustment.track, first_pose_stddev=stddev)
        adjustment.adjust()

    def _fit_to_plan(self) -> None:
        if self._own_frame and self._plan and not self._adjustment.held:
            motion, self._frame_covariance = frames.onto_plan(
                self._adjustment, self._plan, self._start, self._first_pose, self._frame_covariance
            )
            self._move(motion)

    def _move(self, motion: LevelMotion) -> None:
        self._adjustment.move(motion)
        self._first_pose = motion.of_points(self._first_pose[None])[0] + (0.0, 0.0, motion.turn)

    def _fit_to_shadows(self) -> None:
        """Move each anchor, within its error, to where the plan and its shadows' edges put it."""
        adjustment = self._adjustment
        if self._plan is None:
            return
        covariance = self._covariances(adjustment.model.positions)[0]
        edges = adjustment.edges()
        for number, name in enumerate(self._ids):
            if name not in adjustment.held:
                level = covariance[3 * number :, 3 * number :][:2, :2] + _PATTERN**2 * np.eye(2)
                position = adjustment.model.positions[number]
                adjustment.place(name, on_the_plan(self._plan, position, level, edges[number]))

    def _search(self) -> bool:
        """Take each anchor to the best of its places, and note its rivals. Whether any has changed its place."""
        adjustment, search, has_changed = self._adjustment, AnchorSearch(self._adjustment), False
        for name, position in zip(self._ids, adjustment.model.positions):
            if name in adjustment.held and _too_little(adjustment.seen.of([name]), False):
                continue
            places = search.places(name)
            best = self._preferred(places)
            if name in adjustment.held:
                if best.cost > search.present(name).cost - DECISIVE or _apart(best.position, position) < _MOVED:
                    continue
                adjustment.held.remove(name)
                if name not in self._known.heights and (other := self._other_height(search, name, best)):
                    del self._heights[name]
                    best = other
            elif np.linalg.norm(best.position - places[0].position) < NEAR_PLANE:
                best = places[0]._replace(position=position)
            if best.position is not position:
                adjustment.place(name, best.position)
                has_changed = True
            near = (place for place in places if place.cost < best.cost + DECISIVE)
            self._rivals[name] = [Place(place.position - best.position, place.cost - best.cost) for place in near]
        return has_changed

    def _preferred(self, places: list[Place]) -> Place:
        """The best; but of it and a mirror image that fits nearly as well, the one on the usual side of the tag."""
        best = min(places, key=lambda place: place.cost)
        images = [p for p in places if p.cost < best.cost + DECISIVE and _is_image(p.position, best.position)]
        upwards = -1.0 if self._settings["tag_side"] == "above" else 1.0
        return max([best, *images], key=lambda place: upwards * place.position[2])

    def _other_height(self, search: AnchorSearch, name: str, place: Place) -> Place | None:
        """The place at another height than the given one, if the ranges decisively ask for it."""
        other = search.at_any_height(name, place.position)
        is_other = other.cost < place.cost - DECISIVE and abs(other.position[2] - place.position[2]) > _WRONG_HEIGHT
        return other if is_other else None

    def _hold_unrefuted(self) -> bool:
        """Put the given anchors back that were let go and have not gone far. Whether there were any."""
        adjustment, given = self._adjustment, self._known.positions
        if not (loose := (given.keys() & set(self._ids)) - adjustment.held):
            return False
        held = len(adjustment.held)
        for name, position, stddev in zip(self._ids, adjustment.model.positions, self._stddevs()[0]):
            limit = max(_MOVED, _MOVED_STDDEVS * np.hypot(*stddev[:2]))
            if name in loose and _apart(position, np.array(given[name])) < limit:
                adjustment.place(name, given[name])
                adjustment.held.add(name)
        return len(adjustment.held) > held

    def _covariances(self, positions: Array) -> tuple[Array, Array]:
        """Of the anchors' coordinates: within the layout, and with the error of the frame too."""
        whole = inner = self._adjustment.covariance(positions)
        if self._own_frame and len(positions) > 2:
            inner = frames.within_layout(whole, positions)
        if self._frame_covariance is not None:
            slopes = frames.rigid_slopes(positions, self._first_pose)
            whole = inner + slopes @ self._frame_covariance @ slopes.T
        return inner, whole

    def _stddevs(self) -> tuple[Array, Array]:
        """Likewise, as a row for each anchor."""
        adjustment = self._adjustment
        positions, planes = adjustment.model.positions.copy(), []
        for name, position in zip(self._ids, positions):
            normal, rise = mirror_plane(adjustment.seen.of([name]).tag_position, position, name in self._heights)
            position += (np.copysign(max(abs(rise), NEAR_PLANE), rise) - rise) * normal
            planes.append((normal, rise))
        results = []
        for covariance in self._covariances(positions):
            stddevs = np.sqrt(np.abs(np.diag(covariance))).reshape(-1, 3)
            for stddev, (normal, rise) in zip(stddevs, planes):
                if abs(normal[2]) > 0.9:
                    stddev[2] = height_stddev(rise, stddev[2])
            stddevs[:, 2] = np.hypot(stddevs[:, 2], adjustment.track.height_stddev)
            results.append(np.where(adjustment.prior()[1].positions > 0.0, np.hypot(stddevs, _PATTERN), 0.0))
        return results[0], results[1]

    def _track_stddev(self) -> float:
        """Where poses were not fitted in the final frame: the frame's error along the track, and one range's."""
        adjustment, frame = self._adjustment, self._frame_covariance
        if not adjustment.track.is_estimated:
            return 0.0
        if frame is None and isinstance(adjustment.track, DrivenTrack):
            return adjustment.pose_stddev()
        if frame is None:
            frame = np.diag(frames.START_STDDEV**2) if self._own_frame else np.zeros((3, 3))
        slopes = frames.rigid_slopes(adjustment.seen.tag_position, self._first_pose)
        variance = np.sum(slopes @ frame * slopes) / len(adjustment.seen.t)
        return float(np.sqrt(variance + adjustment.fit.errors.stddev**2))

    def _about_the_frame(self) -> Iterator[str]:
        known = self._known
        if self._own_frame and len(known.positions) > 1 and known.start is None:
            yield "fewer than two of the given anchors were heard, so the others may be turned against them"
        if known.plan and self._own_frame and known.start is None:
            yield "the floor plan is not used, as the start is not known on it: give --start"
        elif known.plan and not self._plan:
            yield (
                f"the floor plan is not used, as only {_on_the_floor(self._adjustment.seen, known.plan):.0%} of the "
                "track is on its floor: check that it is in the frame of the track, of --start or of the given anchors"
            )

    def describe(self, survey: Survey) -> None:
        adjustment, search = self._adjustment, AnchorSearch(self._adjustment)
        model, fit, seen = adjustment.model, adjustment.fit, adjustment.seen
        survey.range_stddev, survey.common_offset, survey.scale = fit.errors.stddev, model.offsets.mean(), model.scale
        survey.track_stddev = self._track_stddev()
        survey.track, survey.on_plan = adjustment.track.track(), self._plan is not None
        survey.warnings += self._about_the_frame()
        errors = adjustment.problem.residuals(fit.x)
        is_short = errors < -_SHORT * np.maximum(fit.errors.stddevs, self._settings["range_stddev"])
        fits = np.abs(errors) < _FITS * fit.errors.stddevs
        limit = USELESS * max(self._settings["range_stddev"], fit.errors.stddev)
        for number, (name, position, inner, whole) in enumerate(zip(self._ids, model.positions, *self._stddevs())):
            rows = seen.anchor == number
            clear = float(adjustment.clear()[rows].mean())
            if name in adjustment.held:
                survey.anchors[name] = SurveyedAnchor(position, whole, clear)
                continue
            doubt, mirror, rival = _doubt(position, self._rivals[name])
            if (
                name in self._heights
                and adjustment.in_sight()[rows].mean() > _FEWEST_FITTING
                and (other := self._other_height(search, name, search.present(name)))
            ):
                doubt[:2] = np.hypot(doubt, other.position - position)[:2]
                survey.warnings.append(
                    f"the ranges put '{name}' at a height of {other.position[2]:.1f} m, not {position[2]:.1f} m: "
                    "measure it again"
                )
            error = float(np.linalg.norm([inner[:2], doubt[:2]]))
            if reason := _unusable(fits[rows].mean(), is_short[rows].mean(), error, limit, rival):
                survey.undetermined[name], survey.guesses[name] = reason, position
            else:
                survey.anchors[name] = SurveyedAnchor(position, np.hypot(whole, doubt), clear, mirror)


def _on_the_floor(seen: RangesAtPoses, plan: FloorPlan) -> float:
    return float(plan.is_floor(*seen.tag_position[:, :2].T).mean())


def _apart(first: Array, second: Array) -> float:
    """Seen from above."""
    return float(np.hypot(*(first - second)[:2]))


def _is_image(first: Array, second: Array) -> bool:
    """Whether the one is about straight above the other."""
    rise = abs(first[2] - second[2])
    return rise > 2.0 * NEAR_PLANE and _apart(first, second) < max(rise / 3.0, 2.0 * NEAR_PLANE)


def _doubt(position: Array, rivals: list[Place]) -> tuple[Array, Array | None, bool]:
    """What an anchor's rivals add to its standard deviations, its mirror image, and whether a rival is far away."""
    doubt, mirror, is_far = np.zeros(3), None, False
    for rival in rivals:
        away, other = np.abs(rival.position), position + rival.position
        if _is_image(other, position):
            mirror, away[2] = other, 0.0
        elif _apart(other, position) > 2.0 * NEAR_PLANE:
            is_far = True
        # Half the cost, as errors are less independent than the model has them.
        probability = 1.0 / (1.0 + np.exp(0.5 * rival.cost))
        doubt = np.maximum(doubt, np.sqrt(probability) * away)
    return doubt, mirror, is_far


def _too_little(alone: RangesAtPoses, is_given: bool) -> str:
    if len(alone.t) < FEWEST_RANGES:
        return f"only {len(alone.t)} of its ranges fall on the track, and {FEWEST_RANGES} are needed"
    if is_given:
        return ""
    if not alone.moves():
        return "the tag hardly moved while in its reach: drive a loop around the site"
    if np.std(alone.tag_position[:, :2] @ thinnest_axis(alone.tag_position[:, :2])) < _STRAIGHT:
        return "the track is a straight line, and it could be on either side: drive a loop around the site"
    return ""


def _unusable(fitting: float, short: float, error: float, limit: float, has_rival: bool) -> str:
    if fitting < _FEWEST_FITTING:
        return f"only {fitting:.0%} of its ranges fit one position: drive where it is in clear view"
    if short > _MOST_SHORT:
        return f"{short:.0%} of its ranges are too short for the best position: check that it and the track are sound"
    if error > limit and not has_rival:
        return f"its position is unsure by {error:.1f} m: drive a wider loop that passes nearer to it"
    if has_rival:
        return "two positions far apart fit its ranges: drive a wider loop in clear view of it"
    return ""
