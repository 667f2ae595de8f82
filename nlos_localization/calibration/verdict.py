"""Whether a commissioned site will do, what has changed in it, and what to do next."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from nlos_localization.calibration.commissioning import HELD_OUT, Commissioned
from nlos_localization.calibration.coverage import POOR, Coverage, map_coverage
from nlos_localization.calibration.survey import Knowledge
from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import InputError
from nlos_localization.diagnostics.status import Problem
from nlos_localization.io.ids import listed
from nlos_localization.settings import Settings

PERCENTILE = 95.0  # of the check's errors, that must be within alert_limit
_NEAR_THE_TRACK = 3.0  # m: floor that is further from any drive is unchecked
_NOTABLE = 0.05  # of the floor
_WORTH_AN_ANCHOR = 0.05  # share by which one must lower the mean error
_UNSURE_HEIGHT = 0.3  # m
_MOST_PLACES = 20_000  # of one track


class Advice(NamedTuple):
    text: str
    place: Array | None = None  # x and y


class Verdict(NamedTuple):
    failures: list[str]  # none, if it has passed
    accuracy: list[str]
    changes: list[str]
    advice: list[Advice]
    warnings: list[str]
    coverage: Coverage | None

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def headline(self) -> str:
        return "PASS" if self.passed else "FAIL"


def judge(
    result: Commissioned, known: Knowledge, settings: Settings, earlier: Mapping[str, Sequence[float]] | None = None
) -> Verdict:
    """`earlier` are the anchors of the site that was updated."""
    try:
        coverage = map_coverage(
            result.site.anchors, settings, result.tag_height, None, result.plan, result.site.site_map
        )
    except InputError as error:  # the anchors are too few, or in one line
        coverage, no_coverage = None, [str(error)]
    else:
        no_coverage = []
    failures = [*_failures(result, known, settings["alert_limit"]), *no_coverage]
    advice = [*_about_anchors(result, known, earlier or {})]
    if coverage:
        advice += _about_the_floor(result, coverage, settings)
    warnings = [*result.survey.warnings, *_problems(result.check.problems)]
    changes = [] if earlier is None else list(_changes(result, earlier)) or ["No anchor is new or has moved."]
    return Verdict(failures, list(_accuracy(result)), changes, advice, warnings, coverage)


def _problems(problems: Sequence[Problem]) -> Iterator[str]:
    """Of the check's run: the first of each kind. Many robots have no heading, and a site needs none."""
    for code in dict.fromkeys(found.code for found in problems if found.code != "heading_unknown"):
        first, *others = (found for found in problems if found.code == code)
        yield f"in the check: {first.message}{f' There were {len(others)} more like it.' if others else ''} [{code}]"


def _at(place: Array) -> str:
    x, y = np.round(place[:2], 1) + 0.0
    return f"x = {x:.1f}, y = {y:.1f}"


def _failures(result: Commissioned, known: Knowledge, limit: float) -> Iterator[str]:
    survey, error = result.survey, result.check.error(PERCENTILE)
    if not result.check.held_out.any():
        yield "The localizer gave no position on the stretches that were left out to check it."
    elif error > limit:
        yield f"The error is over {error:.2f} m for {100 - PERCENTILE:g} % of the time, and alert_limit is {limit:g} m."
    if unsure := [name for name, anchor in survey.anchors.items() if 2.0 * np.hypot(*anchor.stddev[:2]) > limit]:
        yield f"The position of {listed(unsure)} may be off by more than alert_limit, {limit:g} m."
    if len(survey.guesses) > len(survey.anchors) / 2.0:
        yield f"Of {len(survey.guesses) + len(survey.anchors)} anchors, {len(survey.guesses)} were not found."
    refuted = [name for name in known.positions if name not in survey.anchors or not survey.anchors[name].is_given]
    if len(refuted) > max(len(known.positions) / 2.0, 1.0):
        yield f"The ranges refute most of the known positions, those of {listed(refuted)}. Is the track in their frame?"
    if known.plan and known.start and not survey.on_plan:
        yield "The drive does not fit the floor plan from the given start, so the anchors are not in the plan's frame."


def _accuracy(result: Commissioned) -> Iterator[str]:
    check = result.check
    if not check.held_out.any():
        return
    yield (
        f"Expect an error of {check.error():.2f} m (RMS), and under {check.error(PERCENTILE):.2f} m for "
        f"{PERCENTILE:g} % of the time."
    )
    yield f"The check measured that on {100 * HELD_OUT:g} % of a drive, with a site fitted to the rest."
    if check.track_stddev:
        yield f"The track was not known, so these figures include {check.track_stddev:.2f} m for its own error."
    worst = int(np.argmax(check.errors))
    yield f"On the whole of that drive the error was worst at {_at(check.places[worst])}: {check.errors[worst]:.2f} m."


def _changes(result: Commissioned, earlier: Mapping[str, Sequence[float]]) -> Iterator[str]:
    for name, position in result.site.anchors.items():
        if name not in earlier:
            yield f"'{name}' is new, at {_at(np.array(position))}."
        elif (distance := float(np.linalg.norm(np.subtract(position, earlier[name])))) > 0.005:
            yield f"'{name}' has moved by {distance:.2f} m, to {_at(np.array(position))}."
    for name in earlier.keys() - result.site.anchors.keys():
        yield f"'{name}' is not where it was, and was taken out."


def _about_anchors(result: Commissioned, known: Knowledge, earlier: Mapping[str, Sequence[float]]) -> Iterator[Advice]:
    survey = result.survey
    for name, reason in survey.undetermined.items():
        if (place := survey.guesses.get(name)) is not None:
            yield Advice(f"'{name}' was not found, and may be near {_at(place)}. The reason is that {reason}.", place)
    if rare := [name for name in survey.undetermined if name not in survey.guesses]:
        yield Advice(f"{listed(rare)} could not be surveyed. For '{rare[0]}', {survey.undetermined[rare[0]]}.")
    for name, distance in survey.moved(known.positions).items():
        place = survey.anchors[name].position
        if name not in earlier:
            yield Advice(f"Tape '{name}' again: the ranges put it {distance:.2f} m from its given position.", place)
        elif name not in known.heights:
            yield Advice(f"If '{name}' is no longer at a height of {place[2]:.2f} m, give --height {name}=Z.", place)
    if unsure := [n for n, a in survey.anchors.items() if a.mirror is not None or a.stddev[2] > _UNSURE_HEIGHT]:
        yield Advice(
            f"Measure the height of {listed(unsure)}, and give it with --height: the ranges leave it in doubt."
        )
    if silent := [name for name, anchor in survey.anchors.items() if np.isnan(anchor.clear)]:
        yield Advice(f"{listed(silent)} answered too seldom to be checked: drive there, or see whether they are on.")


def _about_the_floor(result: Commissioned, coverage: Coverage, settings: Settings) -> Iterator[Advice]:
    floor = ~np.isnan(coverage.horizontal)
    places = np.column_stack([axis[floor] for axis in np.meshgrid(coverage.x, coverage.y)])
    driven = np.vstack([track.position[:: len(track.t) // _MOST_PLACES + 1, :2] for track in result.tracks])
    distances = cKDTree(driven).query(places)[0]
    if (share := np.mean(distances > _NEAR_THE_TRACK)) > _NOTABLE:
        place = places[distances.argmax()]
        yield Advice(
            f"If the robot will work around {_at(place)}, drive there too: {share:.0%} of the floor is more than "
            f"{_NEAR_THE_TRACK:g} m from any drive.",
            place,
        )
    x, y, gain = coverage.best_addition
    fragile = np.mean(coverage.one_blocked[floor] > POOR * settings["range_stddev"])
    if gain > _WORTH_AN_ANCHOR and (fragile > _NOTABLE or result.check.error(PERCENTILE) > settings["alert_limit"]):
        text = f"Add an anchor at {_at(np.array([x, y]))}: it would lower the mean error of a fix by {gain:.0%}."
        if fragile > _NOTABLE:
            text += f" On {fragile:.0%} of the floor, one blocked anchor now spoils the fix."
        yield Advice(text, np.array([x, y]))
