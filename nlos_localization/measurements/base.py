"""What a kind of measurement says about itself, and the checks that every kind gets."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import repeat
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

import numpy as np

from nlos_localization.core import rotations
from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import POSITION
from nlos_localization.core.columns import Column
from nlos_localization.core.errors import describe
from nlos_localization.core.observation import Observation
from nlos_localization.core.results import LinkReport
from nlos_localization.core.setting import Setting
from nlos_localization.core.state import State
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.diagnostics.counters import NOTICE, InputCounter
from nlos_localization.diagnostics.status import Problem
from nlos_localization.geolocation.triangulation import Distance, Sighting
from nlos_localization.measurements.ids import IdCheck
from nlos_localization.measurements.messages import Topic
from nlos_localization.measurements.repeats import Reading, ReadingMonitor, RepeatMonitor
from nlos_localization.site.anchors import Site

Measurement: TypeAlias = Any  # the record of any Sensor

_ANCHOR_FIELDS = ("anchor", "reference")
_ID_FIELDS = (*_ANCHOR_FIELDS, "tag")


class PositionFix(NamedTuple):
    """Where the first tag is, in the map frame."""

    x: float
    y: float
    z: float | None
    stddev: float  # m, on each level axis


class Listener(Protocol):
    """What finds a position with no track to start from. Values are calibrated, and from the site's origin."""

    def hear(self, t: float, anchor: str, value: float) -> None: ...
    def hear_difference(self, t: float, anchor: str, reference: str, value: float) -> None: ...
    def hear_position(self, t: float, x: float, y: float, z: float | None, stddev: float) -> None: ...
    def hear_height(self, t: float, z: float) -> None: ...
    def hear_angle(self, t: float, anchor: str, sighting: Sighting) -> None: ...
    def hear_moving(self, t: float, anchor: str, distance: Distance) -> None: ...


class Sensor:
    """One kind of measurement: its record, settings, table, messages, checks and model.

    The model is either `observations`, for the filter, or `control`, for the motion model. A record's fields `anchor`,
    `reference` and `tag`, where it has them, are ids.
    """

    name: ClassVar[str]  # of the input in the status, and of its settings
    record: ClassVar[type[Any]]  # a named tuple that begins with t
    table: ClassVar[str]  # the file in a recording
    columns: ClassVar[tuple[Column, ...]]  # one for each of the record's fields
    options: ClassVar[tuple[Setting, ...]] = ()  # each named "<name>.<option>"
    message_types: ClassVar[tuple[str, ...]] = ()  # that `from_message` reads, as package/msg/Name
    default_topic: ClassVar[str] = ""  # without one, messages are read only where <name>.topic is set
    locates: ClassVar[bool] = False  # it gives a position by itself, and so may be the clock

    # Of the built-in kinds alone
    is_control: ClassVar[bool] = False
    is_localizer: ClassVar[bool] = False  # another localizer's poses: the cross-check judges them, and their silence
    is_usual: ClassVar[bool] = False  # the status lists it before any has come
    from_radio: ClassVar[bool] = False  # the radio's driver, port or log may give it
    noun: ClassVar[str] = "measurement"  # for one of them, in messages
    label: ClassVar[str] = ""  # for all of them, in messages; by default the name
    slowest_rate: ClassVar[float] = 0.0  # Hz that are advised

    def __init__(self, settings: Mapping[str, Any], site: Site) -> None:
        self.settings, self.site = settings, site
        self.enabled: bool = settings.get(f"{self.name}.enabled", True)
        self.tags: tuple[str, ...] = settings["tags.ids"]
        self.counter, self.ids = InputCounter(self.name), IdCheck(site.anchors, self.tags)
        self.driven = 0.0  # m that it has seen the robot move
        self.odometer: Callable[[], float] = lambda: 0.0  # m that any sensor has; the Localizer sets it
        self._readings = ReadingMonitor(self.locates, self.needs_no_anchors(), lambda: self.odometer())
        self.repeats: RepeatMonitor = self._readings
        self._id_fields = [name for name in _ID_FIELDS if name in self.record._fields]
        self._anchor_fields = [name for name in _ANCHOR_FIELDS if name in self.record._fields]
        self._failure: tuple[float, str] | None = None  # when `reject_reason` last raised, and what

    # Settings, tables and messages

    @classmethod
    def declared_settings(cls) -> list[Setting]:
        """Its options, and <name>.enabled and <name>.topic unless it words them itself."""
        usual = [Setting(f"{cls.name}.enabled", True, f"Use the {cls.name} input when its measurements arrive.")]
        if cls.message_types:
            types, default = " or ".join(cls.message_types), cls.default_topic or "none"
            usual.append(Setting(f"{cls.name}.topic", "", f"A topic of {types}. Empty: {default}."))
        return list({setting.name: setting for setting in (*usual, *cls.options)}.values())

    @classmethod
    def needs_no_anchors(cls) -> bool:
        return cls.locates and "anchor" not in cls.record._fields

    @classmethod
    def from_columns(cls, cells: Mapping[str, list[Any]]) -> Iterable[Any]:
        """The records in some rows of the table. An optional column that is absent or empty gives the default."""
        fields: list[Iterable[Any]] = []
        for column, field in zip(cls.columns, cls.record._fields):
            default = cls.record._field_defaults.get(field)
            if column.required:
                fields.append(cells[column.name])
            elif column.name in cells:
                fields.append([default if _is_empty(cell) else cell for cell in cells[column.name]])
            else:
                fields.append(repeat(default))
        return map(cls.record, *fields)

    @staticmethod
    def to_row(measurement: Any) -> Sequence[Any]:
        return measurement

    @classmethod
    def from_message(cls, message: Any, t: float, topic: Topic) -> Iterable[Any]:
        """The records in a message. `t` is its header's stamp, or else the time of its receipt."""
        return ()

    @classmethod
    def to_message(cls, measurement: Any) -> Mapping[str, Any] | None:
        """For writing bags: fields of the first of `message_types`, by paths such as "point.x". The stamp is added."""
        return None

    # Checks

    def receive(self, measurement: Any) -> tuple[Any, LinkReport | None, str]:
        """On arrival: the record in its plain form, its report if the kind has one, and any reason to ignore it."""
        if not self.enabled:
            return measurement, None, "disabled"
        if not self._id_fields:
            return measurement, None, ""
        for field in self._id_fields:
            if not isinstance(value := getattr(measurement, field), (str, type(None))):
                measurement = measurement._replace(**{field: str(value)})
        # Another robot's stamps must not move this one's time.
        return measurement, None, "" if self.ids.is_ours(getattr(measurement, "tag", None)) else "other_tag"

    def check(self, measurement: Any) -> str:
        """In the order of the stamps: why it must be dropped, or nothing. These are the checks of every kind."""
        if not all(map(self.ids.knows, self.anchors_of(measurement))):
            return "unknown_anchor"
        self.ids.any_passed = True
        try:
            reading = self.reading(measurement)
            if not all(map(math.isfinite, reading)):
                return "not_finite"
            if reason := self.reject_reason(measurement):
                return reason
            may_hold = self.may_hold(measurement)
        except Exception as error:
            self._failure = measurement.t, describe(error)
            return "unreadable"
        channel = tuple(self._anchors_in(measurement)), getattr(measurement, "tag", None)
        if not self.is_control and self._readings.is_placeholder(channel, measurement.t, reading):
            return "no_reading"
        return self._readings.check_reading(channel, measurement.t, reading, may_hold)

    def reject_reason(self, measurement: Any) -> str:
        """The kind's own check, of a finite reading: a reason such as "implausible", or nothing."""
        return ""

    def reading(self, measurement: Any) -> Reading:
        """The numbers that were measured. By default, all after the stamp."""
        return tuple(_numbers(measurement[1:]))

    def may_hold(self, measurement: Any) -> bool:
        """Whether a sound sensor may repeat this reading for ever, as at the end of its scale."""
        return False

    def anchors_of(self, measurement: Any) -> list[str]:
        """Those that it mentions, which must be configured."""
        return self._anchors_in(measurement)

    def review(self, t: float, driven: float) -> None:
        """Once a second. `driven` is the distance that any sensor has seen the robot move."""

    def restart(self) -> None:
        """The time has gone back."""

    def problems(self) -> Iterable[Problem]:
        """The kind's own, at present."""
        return ()

    def shared_problems(self, t: float) -> Iterator[Problem]:
        """What the checks of every kind have found, apart from frozen anchors."""
        yield from self.ids.problems(self.counter.dropped, self.noun)
        for (anchors, _), channel in self.repeats.channels.items():
            if channel.frozen and not anchors:
                yield problem("input_frozen", input=self.name, value=_shown(channel.value))
                break
        if self.repeats.all_constant:
            yield problem("ranges_constant", noun=self.noun)
        if self._failure and 0.0 <= t - self._failure[0] < NOTICE:
            yield problem("unreadable_input", input=self.name, reason=self._failure[1])

    def frozen_anchors(self) -> dict[str, str]:
        """Each with the reading that it repeats. Of two anchors in one channel, it is the one that is in no other."""
        channels = [(anchors, channel) for (anchors, _), channel in self.repeats.channels.items() if anchors]
        lively = {name for anchors, channel in channels if not channel.frozen for name in anchors}
        return {
            next((name for name in anchors if name not in lively), anchors[0]): _shown(channel.value)
            for anchors, channel in channels
            if channel.frozen
        }

    def _anchors_in(self, measurement: Any) -> list[str]:
        return [name for field in self._anchor_fields if (name := getattr(measurement, field)) is not None]

    # The model

    def observations(self, measurement: Any, state: State) -> Iterable[Observation]:
        """Independent numbers. The filter uses each before the next is asked for.

        It is called for each hypothesis, and again when a run is smoothed: all that is estimated belongs in the state.
        """
        return ()

    def tag_position(self, state: State, t: float, tag: str | None = None) -> tuple[Array, Array]:
        """Where a tag is at t, in the map frame, and the derivative of that by the state. By default, the first tag."""
        arms = state.kinematics.arms
        return self._position(state, t, arms[tag] if tag in arms else next(iter(arms.values())))

    def body_position(self, state: State, t: float, arm: Sequence[float] = (0.0, 0.0, 0.0)) -> tuple[Array, Array]:
        """Likewise, for a point that is given in the body frame."""
        kinematics = state.kinematics
        tilted = rotations.to_matrix(kinematics.tilt).dot(arm) if any(arm) else 0.0
        return self._position(state, t, np.add(kinematics.origin, tilted).tolist())

    def _position(self, state: State, t: float, arm: Sequence[float]) -> tuple[Array, Array]:
        point, jacobian = state.kinematics.point(state.mean, arm, t - state.t)
        return point[POSITION] + self.site.origin, jacobian[POSITION]

    def fix(self, measurement: Any) -> PositionFix | None:
        """For a kind that `locates`: a position with no track to start from. The median of three starts the track."""
        return None

    def tell(self, measurement: Any, listener: Listener) -> None:
        """Pass on what it says of the position."""
        if self.locates and (fix := self.fix(measurement)):
            x, y, _ = self.site.origin.tolist()
            listener.hear_position(measurement.t, fix.x - x, fix.y - y, fix.z, fix.stddev)

    def renamed(self, measurement: Any, rename: Callable[[str], str]) -> Any:
        """The same, with each anchor that it mentions renamed."""
        names = {field: getattr(measurement, field) for field in self._anchor_fields}
        return measurement._replace(**{field: rename(name) for field, name in names.items() if name is not None})

    def reversed(self, measurement: Any) -> Any:
        """As it would read if time ran backwards: a speed changes its sign."""
        return measurement._replace(t=-measurement.t)

    def control(self, measurement: Any) -> Sequence[float]:
        return ()


def _is_empty(cell: Any) -> bool:
    return cell == "" or (isinstance(cell, float) and math.isnan(cell))


def _numbers(fields: Iterable[Any]) -> Iterator[float]:
    for field in fields:
        if isinstance(field, (float, Real)):
            yield float(field)
        elif isinstance(field, (tuple, list, np.ndarray)):
            yield from _numbers(field)


def _shown(value: float | Reading) -> str:
    """A reading for a message. A bare number is a range."""
    return ", ".join(f"{each:g}" for each in value) if isinstance(value, tuple) else f"{value:g} m"
