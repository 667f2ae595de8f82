"""Gathers the data that the report's scripts draw. Its size is bounded, however long the input is."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

from nlos_localization.core.arrays import Array
from nlos_localization.evaluation import plots
from nlos_localization.evaluation.page.links import link_data
from nlos_localization.evaluation.page.poses import pose_data, score_data, truth_data
from nlos_localization.evaluation.page.time_axis import TimeAxis
from nlos_localization.evaluation.page.warning_rows import WarningRow
from nlos_localization.evaluation.recorder import Run
from nlos_localization.evaluation.summary import Summary
from nlos_localization.site.floor_plan import FloorPlan

_MOST_POINTS = 4000  # of one line, or one link
_ALL_POSES = 16_000  # of all runs together
_ALL_LINK_STEPS = 160_000  # of all links and runs together


def page_data(
    anchors: Mapping[str, Sequence[float]],
    runs: Mapping[str, Run],
    summary: Summary,
    warnings: Mapping[str, Sequence[WarningRow]],
    plan: FloorPlan | None,
    axis: TimeAxis,
    ways: Mapping[str, Array],
) -> str:
    """JSON that is safe inside a script element. `ways` are the moving anchors' rows of t, x and y."""
    most_poses = min(_MOST_POINTS, _ALL_POSES // len(runs))
    drawn = []
    for index, (name, run) in enumerate(runs.items()):
        errors, truth = summary.errors[name], summary.truths.get(name)
        links = plots.busiest_links(run.links, anchors) if len(run.links.t) else []
        most_steps = min(_MOST_POINTS, _ALL_LINK_STEPS // (max(len(links), 1) * len(runs)))
        drawn.append(
            {
                "name": name,
                "colour": plots.colour(index),
                "poses": pose_data(run, errors, axis, most_poses),
                "score": score_data(errors, axis) if errors else None,
                "truth": truth_data(truth, axis, most_poses) if truth else None,  # each run's own, if it is aligned
                "links": link_data(run.links, links, axis, most_steps),
                "warnings": [_warning_data(row, axis) for row in warnings[name]],
            }
        )
    data = {
        "span": axis.shown(axis.span).tolist(),
        "origin": axis.origin,
        "anchors": [{"name": name, "x": place[0], "y": place[1]} for name, place in anchors.items()],
        "movingAnchors": [_way_data(name, rows, axis) for name, rows in ways.items()],
        "plan": plots.floor_plan_image(plan) if plan else None,
        "runs": drawn,
    }
    return json.dumps(data, separators=(",", ":"), default=float).replace("<", "\\u003c")


def _way_data(name: str, rows: Array, axis: TimeAxis) -> dict[str, Any]:
    x, y = rows[:, 1:].T.round(2).tolist()
    return {"name": name, "t": axis.shown(rows[:, 0]).round(2).tolist(), "x": x, "y": y}


def _warning_data(row: WarningRow, axis: TimeAxis) -> dict[str, Any]:
    spans = [{"start": axis.shown(s.start), "end": axis.shown(s.end), "message": s.message} for s in row.spans]
    return {"code": row.code, "subject": row.subject, "spans": spans, "total": row.total}
