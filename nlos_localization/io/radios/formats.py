"""The formats of the lines that radios print. Each is a function from a line to the fields in it.

A pattern ends in whatever shows that its last number is whole, so that a torn line gives no false reading.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, TypeAlias

from nlos_localization.core.errors import InputError
from nlos_localization.io.radio_angles import ANGLE_FIELDS
from nlos_localization.io.radios import nooploop
from nlos_localization.io.radios.framing import FRAME_MARK

# The fields of one reading have the names in GROUPS, with lengths in metres and angles in degrees.
# Built-in formats also give:
#   slot       the anchor's place in a list, where the line has no id
#   spellings  other ways to write the anchor's id, where the line leaves no doubt of its value
#   clockwise  the radio counts its azimuths that way
#   invalid    the radio marks the reading as failed
#   nlos_flag  the radio's opinion of the next range of this slot
#   round      the radio's count of its rounds
#   millis     the radio's clock
Fields: TypeAlias = dict[str, Any]
Format: TypeAlias = Callable[[str], Iterable[Fields]]

GROUPS: tuple[str, ...] = (
    "anchor",
    "range",
    "tag",
    "rx_power",
    "fp_power",
    "reference",
    "difference",
    "x",
    "y",
    "z",
    "height",
)
GROUPS += ANGLE_FIELDS

_N = r"-?\d+(?:\.\d+)?"
_TWO_DECIMALS = r"-?\d+\.\d\d"
_HEX = "[0-9A-Fa-f]"
_XYZ = rf"(?P<x>{_N}),(?P<y>{_N}),(?P<z>{_N})"
_QUALITY = r"[1-9]\d*"  # a position of quality 0 is none

_DWM1001 = (
    re.compile(rf"\b(?P<anchor>{_HEX}{{4}})\[{_XYZ}\]=(?P<range>{_TWO_DECIMALS})(?![\d.\[])"),
    re.compile(rf"\bAN\d+,(?P<anchor>{_HEX}{{4}}),{_XYZ},(?P<range>{_TWO_DECIMALS})(?![\d.])"),
    re.compile(rf"(?:\best\[|\bPOS,){_XYZ},{_QUALITY}(?:\]|\s*$|['\"])"),
    re.compile(rf"\bPOS,\d+,(?P<tag>{_HEX}{{4}}),{_XYZ},{_QUALITY},x{_HEX}"),  # a listener's `lec` and `lep`
    re.compile(rf"\b(?P<tag>{_HEX}{{4}})\[{_XYZ},{_QUALITY},x{_HEX}+\]"),  # a listener's `les`
)
_DWM1001_NO_POSITION = re.compile(rf"nan,nan,nan,0,x{_HEX}")
_ARDUINO = re.compile(
    rf"\bfrom: ?(?P<anchor>{_HEX}{{1,4}})[\s,]+Range: ?(?P<range>{_N}) ?m\b"
    rf"(?:[\s,]+RX power: ?(?P<rx_power>{_N}) ?dBm)?"
)
_JSON_LINK = re.compile(rf'\{{\s*"A"\s*:\s*"?(?P<anchor>\w+)"?\s*,\s*"R"\s*:\s*"?(?P<range>{_N})"?\s*[,}}]')
_JSON_SLOTS = re.compile(r'\{\s*"id"\s*:\s*(\d+)\s*,\s*"range"\s*:\s*\[([-\d., ]+)\]')
_AT_RANGE = re.compile(r"AT\+RANGE=tid:(?P<tag>\d+),.*?range: ?\((?P<ranges>[-\d., ]+)\)(?P<rest>.*)")
_AT_LIST = re.compile(r"(rssi|ancid):\(([-\d., ]+)\)")
_AT_ROUND = re.compile(r"\bseq:(\d{1,10}),")
_MC = re.compile(
    rf"\bmc (?P<mask>{_HEX}{{2}})(?P<ranges>(?: {_HEX}{{8}}){{4,8}}) {_HEX}{{4}} (?P<round>{_HEX}{{2}}) "
    rf"(?P<millis>{_HEX}{{8}}) [ta](?P<tag>\d+):\d+(?P<power> {_HEX}{{4}})?"
)
_QORVO_CLI_ROUND = re.compile(r"\bblock_index=(\d{1,10}),")
_QORVO_CLI = re.compile(
    rf'\[mac_address=(?P<anchor>0x{_HEX}{{4}}(?:{_HEX}{{12}})?), status="(?P<status>\w+)"'
    rf"(?:, distance\[cm\]=(?P<cm>-?\d+)(?=[,\]]))?(?:[^;}}]*?RSSI\[dBm\]=(?P<rx_power>{_N})[,\]])?"
)
_QORVO_JSON_ROUND = re.compile(r'"Block": ?(\d{1,10}),')
_QORVO_JSON = re.compile(
    rf'"Addr": ?"(?P<anchor>0x{_HEX}{{4}})", ?"Status": ?"(?P<status>\w+)"(?:, ?"D_cm": ?(?P<cm>-?\d+)(?=[,}}]))?'
)
_QORVO_ANGLE = re.compile(rf'\b(loc_az|loc_el|rmt_az|rmt_el|LAoA_deg|RAoA_deg)(?:=|": ?)({_N})(?=[,\]}}])')
_QORVO_ANGLES = dict(zip(("loc_az", "loc_el", "rmt_az", "rmt_el"), ANGLE_FIELDS))
_QORVO_ANGLES |= {"LAoA_deg": "azimuth", "RAoA_deg": "anchor_azimuth"}
_QORVO_END = re.compile(r"[;}]|mac_address|Addr|$")  # of one anchor's fields
_QORVO_PERIOD = re.compile(r'(?:RANGING_DURATION \[ms\]|"Ranging Period, ms"): ?([1-9]\d{0,5})\b')
_NXP = re.compile(r"\bTWR\[(?P<slot>\d{1,2})\]\.(?P<field>distance|nLos)\s*:\s*(?P<value>\d{1,5})(?![\w.])")
_FIRA_NO_DISTANCE = 0xFFFF  # cm
_TDOA = re.compile(r"\bTDOA,(?P<anchor>[^,]+),(?P<reference>[^,]+),(?P<difference>-?\d+\.\d{4})\s*$")


def _matches(pattern: re.Pattern[str], line: str) -> Iterator[Fields]:
    return (found.groupdict() for found in pattern.finditer(line))


def _dwm1001(line: str) -> Iterator[Fields]:
    for pattern in _DWM1001:
        yield from _matches(pattern, line)
    if _DWM1001_NO_POSITION.search(line):
        yield {"invalid": True}


def _with_hex_spellings(fields: Fields) -> Fields:
    """The Arduino library prints an address in hexadecimal, without its leading zeros."""
    padded = fields["anchor"].zfill(4)
    return {**fields, "spellings": (padded, f"0x{padded}", f"0x{fields['anchor']}")}


def _arduino(line: str) -> Iterator[Fields]:
    return map(_with_hex_spellings, _matches(_ARDUINO, line))


def _makerfabs_json(line: str) -> Iterator[Fields]:
    yield from map(_with_hex_spellings, _matches(_JSON_LINK, line))
    if found := _JSON_SLOTS.search(line):
        for slot, cm in enumerate(found[2].split(",")):
            yield {"tag": found[1], "slot": slot, "range": float(cm) / 100}


def _makerfabs_at(line: str) -> Iterator[Fields]:
    """With `ancid`, a slot holds whichever anchor is near."""
    if not (found := _AT_RANGE.search(line)):
        return
    lists = {name: values.split(",") for name, values in _AT_LIST.findall(found["rest"])}
    for slot, cm in enumerate(found["ranges"].split(",")):
        which = {"anchor": int(lists["ancid"][slot])} if "ancid" in lists else {"slot": slot}
        power = (float(lists["rssi"][slot]) or None) if "rssi" in lists else None
        yield {"tag": found["tag"], "range": float(cm) / 100, "rx_power": power, **which}
    yield from _round(_AT_ROUND, line)


def _mc(line: str) -> Iterator[Fields]:
    """On a TREK1000, the first field is a mask of the valid slots.

    The DW3000 kits put an SOS flag there. They mark a missing range with -1, and end the line with a power.
    """
    if not (found := _MC.search(line)):
        return
    ranges = [int.from_bytes(bytes.fromhex(digits), "big", signed=True) for digits in found["ranges"].split()]
    has_mask = not found["power"] and -1 not in ranges
    for slot, millimetres in enumerate(ranges):
        is_valid = int(found["mask"], 16) & (1 << slot) if has_mask else millimetres != -1
        yield {"tag": found["tag"], "slot": slot, "range": millimetres / 1000 if is_valid else 0.0}
    yield {"round": int(found["round"], 16), "millis": int(found["millis"], 16)}


def _qorvo(readings: re.Pattern[str], rounds: re.Pattern[str], line: str) -> Iterator[Fields]:
    for found in readings.finditer(line):
        fields = found.groupdict()
        if fields["status"] not in ("SUCCESS", "Ok"):
            yield {"invalid": True}
        elif fields["cm"] is not None:
            fields |= _qorvo_angles(line[found.end("cm") :])
            yield {**fields, "range": int(fields["cm"]) / 100, "spellings": (int(fields["anchor"], 16),)}
    yield from _round(rounds, line)


def _qorvo_angles(rest: str) -> Fields:
    """Those at the start of this text, up to the next anchor's fields."""
    end = _QORVO_END.search(rest)
    angles = _QORVO_ANGLE.findall(rest[: end.end() if end else None])
    return {"clockwise": True, **{_QORVO_ANGLES[name]: value for name, value in angles}}


def _nxp(line: str) -> Iterator[Fields]:
    """Each field has a line of its own. A link's `nLos` comes before its distance."""
    for found in _NXP.finditer(line):
        slot, value = int(found["slot"]), int(found["value"])
        if found["field"] == "nLos":
            yield {"slot": slot, "nlos_flag": {0: False, 1: True}.get(value)}
        elif value == _FIRA_NO_DISTANCE:
            yield {"invalid": True}
        else:
            yield {"slot": slot, "range": value / 100}


def _nooploop(line: str) -> Iterator[Fields]:
    if FRAME_MARK in line and nooploop.is_whole(frame := bytes.fromhex(line.partition(FRAME_MARK)[2])):
        yield from nooploop.fields(frame)


def _round(pattern: re.Pattern[str], line: str) -> Iterator[Fields]:
    if found := pattern.search(line):
        yield {"round": int(found[1])}


FORMATS: dict[str, Format] = {
    "dwm1001": _dwm1001,
    "arduino": _arduino,
    "makerfabs_json": _makerfabs_json,
    "makerfabs_at": _makerfabs_at,
    "mc": _mc,
    "qorvo_cli": partial(_qorvo, _QORVO_CLI, _QORVO_CLI_ROUND),
    "qorvo_json": partial(_qorvo, _QORVO_JSON, _QORVO_JSON_ROUND),
    "nxp": _nxp,
    "nooploop": _nooploop,
    "tdoa": partial(_matches, _TDOA),
}


def is_continuation(line: str) -> bool:
    """Whether a line goes on with the message of the line before, so that a logger may have stamped only that one."""
    return line.startswith("[mac_address=")


def stated_rate(lines: Iterable[str]) -> float | None:
    """The rounds a second that a DWM3001CDK states when it starts, if these lines have that."""
    periods = [int(found[1]) for line in lines if (found := _QORVO_PERIOD.search(line))]
    return 1000 / periods[-1] if periods else None


def chosen_formats(given: str) -> dict[str, Format]:
    """The formats that a value of driver.format stands for. A regular expression is named `pattern`."""
    if given in ("", "auto"):
        return FORMATS
    if given in FORMATS:
        return {given: FORMATS[given]}
    try:
        pattern = re.compile(given)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"driver.format is no regular expression: {error}") from None
    names = pattern.groupindex.keys()
    enough = ({"anchor", "range"}, {"anchor", "reference", "difference"}, {"x", "y"})
    if names - set(GROUPS) or not any(each <= names for each in enough):
        raise InputError(
            f"driver.format must be one of auto, {', '.join(FORMATS)}; or a pattern such as "
            rf"'(?P<anchor>\w+): (?P<range>[\d.]+)', whose groups are among {', '.join(GROUPS)}"
        )
    return {"pattern": partial(_matches, pattern)}
