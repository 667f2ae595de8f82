"""Publishes the node's health: /diagnostics, with one stably named entry for each subject; the markers; the log."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Point
from rclpy.node import Node
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from nlos_localization.diagnostics.catalogue import PROBLEMS, problem
from nlos_localization.diagnostics.counters import NOTICE
from nlos_localization.diagnostics.status import AnchorStatus, InputStatus, Problem, Status
from nlos_localization.ros.conversions import set_vector, to_stamp
from nlos_localization.ros.outputs import frame
from nlos_localization.settings import Settings

_LASTING = 2.5  # s for which a problem must last to be logged: most of those at the start pass by themselves
_REMINDER = 60.0  # s before a problem that went away is logged again
COLOURS = {
    "LOS": ColorRGBA(r=0.0, g=0.62, b=0.45, a=1.0),
    "NLOS": ColorRGBA(r=0.9, g=0.3, b=0.0, a=1.0),
    "unknown": ColorRGBA(r=0.8, g=0.8, b=0.8, a=1.0),
    "silent": ColorRGBA(r=0.55, g=0.55, b=0.55, a=1.0),
}
_MOST_LABELS = 64  # on a larger site only the anchors in view are labelled


class Reporter:
    def __init__(self, node: Node, settings: Settings) -> None:
        self._node, self._settings = node, settings
        self._name = node.get_fully_qualified_name().lstrip("/")  # with the namespace: all robots share the topic
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._markers = node.create_publisher(MarkerArray, "~/markers", 1)
        self._drops: dict[tuple[str, str], tuple[int, float]] = {}  # by input and reason: the count, and since when
        self._since: dict[tuple[str, str], float] = {}  # the present problems, by subject and code
        self._logged: dict[tuple[str, str], float] = {}

    @property
    def is_watched(self) -> bool:
        return bool(self._markers.get_subscription_count())

    def extended(
        self, name: str, health: InputStatus, dropped: Counter[str], problems: Iterable[Problem]
    ) -> InputStatus:
        """The Localizer's account of an input, with what happened before it got there."""
        found = list(problems)
        for reason, count in dropped.items():
            if count != self._drops.get((name, reason), (0,))[0]:
                self._drops[name, reason] = (count, time.monotonic())
            if reason in PROBLEMS and count and time.monotonic() - self._drops[name, reason][1] < NOTICE:
                found.append(problem(reason))
        explained = any(each.severe or each.code == "no_odometry" for each in found)
        found += [each for each in health.problems if not (explained and each.code == "input_silent")]
        return replace(health, dropped=dict(dropped + Counter(health.dropped)), problems=tuple(found))

    def report(self, t: float, status: Status, values: Mapping[str, object] | None = None, logs: bool = True) -> None:
        """`values` are further ones for the filter's entry."""
        settings = self._settings
        plan = settings["floor_plan_file"] or f"topic {settings['floor_plan.topic']}"
        in_use = {
            "filter": settings["filter"],
            "floor_plan": plan if status.uses_floor_plan else "none",
            "site_map": settings["site_map_file"] if status.uses_site_map else "none",
        }
        entries = [_filter_entry(self._name, status, {**in_use, **(values or {})})]
        entries += (_input_entry(self._name, *item) for item in status.inputs.items())
        entries += (_anchor_entry(self._name, *item, self._settings["warn_on_nlos"]) for item in status.anchors.items())
        self._diagnostics.publish(diagnostics_message(t, entries))
        problems = {("filter", found.code): found for found in status.problems}
        problems |= {(name, found.code): found for name, health in status.inputs.items() for found in health.problems}
        problems |= {(name, found.code): found for name, link in status.anchors.items() for found in link.problems}
        self._log(problems if logs else {})

    def draw(self, status: Status, anchors: Mapping[str, Sequence[float]], robot: Sequence[float] | None) -> None:
        self._markers.publish(markers_message(frame(self._settings, "map"), anchors, status.anchors, robot))

    def _log(self, problems: dict[tuple[str, str], Problem]) -> None:
        now = time.monotonic()
        self._since = {key: self._since.get(key, now) for key in problems}
        for key, each in problems.items():
            if now - self._since[key] >= _LASTING:
                if now - self._logged.get(key, -math.inf) > _REMINDER:
                    self._node.get_logger().warning(f"{key[0]}: {each.message}")
                self._logged[key] = now


def diagnostics_message(t: float, entries: list[DiagnosticStatus]) -> DiagnosticArray:
    return DiagnosticArray(header=Header(stamp=to_stamp(t)), status=entries)


def diagnostic_entry(
    name: str, hardware: str, summary: str, values: Mapping[str, object], problems: Sequence[Problem], well: bool = True
) -> DiagnosticStatus:
    level = DiagnosticStatus.OK if well and not problems else DiagnosticStatus.WARN
    pairs = {**values, "problems": " ".join(each.code for each in problems)}
    errors = [each.message for each in problems if each.severe]
    warnings = [each.message for each in problems if not each.severe]
    if errors:  # a viewer shows only the first words, and the summary would make light of them
        level, message = DiagnosticStatus.ERROR, " ".join(errors + warnings)
    else:
        message = " ".join([f"{summary}.", *warnings]) if warnings else summary
    return DiagnosticStatus(
        level=level,
        name=name,
        hardware_id=hardware,
        message=message,
        values=[KeyValue(key=key, value=_text(value)) for key, value in pairs.items()],
    )


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3f}" if value - value == 0.0 else "unknown"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _filter_entry(node_name: str, status: Status, given: Mapping[str, object]) -> DiagnosticStatus:
    tracking = bool(status.motion_model)
    values = {
        **given,
        "motion_model": status.motion_model,
        "heading_known": bool(status.heading_known),
        "restarts": status.restarts,
    }
    summary = "Tracking" if tracking else "Waiting for the first fix"
    return diagnostic_entry(f"{node_name}: filter", node_name, summary, values, status.problems, well=tracking)


def _input_entry(node_name: str, name: str, health: InputStatus) -> DiagnosticStatus:
    values = {
        "received": health.received,
        "rate": float(health.rate),
        "dropped": sum(health.dropped.values()),
        **{f"dropped.{reason}": count for reason, count in sorted(health.dropped.items())},
    }
    summary = f"{health.rate:.1f} Hz" if health.received else "Nothing received"
    return diagnostic_entry(f"{node_name}: input {name}", node_name, summary, values, health.problems)


def _anchor_entry(node_name: str, name: str, health: AnchorStatus, warn_on_nlos: bool = False) -> DiagnosticStatus:
    numbers = {"p_nlos": health.p_nlos, "bias": health.bias, "mean_residual": health.mean_residual, "rate": health.rate}
    values = {"state": health.state, **{key: float(value) for key, value in numbers.items()}}
    well = not warn_on_nlos or health.state in ("LOS", "unknown")
    return diagnostic_entry(f"{node_name}: anchor {name}", name, health.state, values, health.problems, well)


def markers_message(
    frame: str,
    anchors: Mapping[str, Sequence[float]],
    health: Mapping[str, AnchorStatus],
    robot: Sequence[float] | None,
) -> MarkerArray:
    """Stamped zero, which RViz draws with the newest transforms."""
    bodies = _marker(frame, "anchors", Marker.SPHERE_LIST, (0.25, 0.25, 0.25))
    links = _marker(frame, "links", Marker.LINE_LIST, (0.03, 0.0, 0.0))
    labels = []
    for number, (name, position) in enumerate(anchors.items()):
        state = health[name].state
        bodies.points.append(_point(position))
        bodies.colors.append(COLOURS[state])
        if state != "silent" and robot is not None:
            links.points += [_point(robot), _point(position)]
            links.colors += [COLOURS[state]] * 2
        if state != "silent" or len(anchors) <= _MOST_LABELS:
            label = _marker(frame, "labels", Marker.TEXT_VIEW_FACING, (0.0, 0.0, 0.35))
            label.id, label.text, label.color = number, name, COLOURS[state]
            set_vector(label.pose.position, (position[0], position[1], position[2] + 0.4))
            labels.append(label)
    if not links.points:
        links.action = Marker.DELETE
    return MarkerArray(markers=[bodies, links, *labels])


def _marker(frame: str, namespace: str, shape: int, size: Sequence[float]) -> Marker:
    marker = Marker(ns=namespace, type=shape)
    marker.header.frame_id = frame
    marker.color.a = 1.0
    marker.lifetime.sec = 2
    set_vector(marker.scale, size)
    return marker


def _point(position: Sequence[float]) -> Point:
    return Point(x=float(position[0]), y=float(position[1]), z=float(position[2]))
