"""Which of a table's columns hold which readings: a row a range, a column an anchor, or a message's fields."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from itertools import product
from typing import NamedTuple

from nlos_localization.core.columns import ANCHOR, DIFFERENCE, POWER, RANGE, REFERENCE, TAG, XYZ, Column, T
from nlos_localization.core.errors import InputError
from nlos_localization.io.columns import Placed, named_columns, place_columns, stated_unit
from nlos_localization.io.ids import IdMatcher, listed
from nlos_localization.settings import Settings

_RANGE = RANGE._replace(aliases=(*RANGE.aliases, "dis", "distance_from_tag", "ranges", "distances", "dis_arr", "data"))
_FIELDS = (
    ANCHOR._replace(
        aliases=("idb", "mac_dest", *ANCHOR.aliases, "to_id", "responder_id", "destination_id", "addr", "frame_id")
    ),
    TAG._replace(aliases=(*TAG.aliases, "from_id", "requester_id")),
    Column("rx_power", POWER, aliases=("rssi", "rx_rssi", "rss")),
    Column("fp_power", POWER, aliases=("rssi_fp", "fp_rssi")),
    REFERENCE,
    *XYZ,
)
_TIMES = T._replace(aliases=(*T.aliases, "t_tdoa", "date", "seconds"))
_ROUND = Column(
    "round",
    required=False,
    aliases=("seq", "sequence", "sequence_number", "seq_num", "block", "block_index", "counter"),
)
_ITEM = re.compile(r"(.*?)[\[.]?(\d+)\]?")  # of an array
_BITCRAZE = re.compile(r"d(\d+)-(\d+)")
_RANGE_WORDS = re.compile(r"(?i)(^|[\s_./-])(ranges?|distances?|dist|dis|to|anchor|uwb|d|r)(?=$|[\s_./-]|\d)")
_EXPANSIONS = "anchors", "anchors*tags", "tags*anchors"


class ColumnGroup(NamedTuple):
    """One reading in each row. `columns` has its `range`, its `difference`, or else `x` and `y`."""

    columns: dict[str, Placed]
    given: dict[str, str]  # ids that no column has
    repeats: bool = False  # an old value stays until a new one comes


def time_column(headings: Sequence[str], first_row: Sequence[str]) -> Placed | None:
    """An exported message's own stamp goes before the time of receipt, unless it is zero."""
    leaves = [_path(heading)[-1] for heading in headings]
    found = [(index, leaf) for index, leaf in enumerate(leaves) if named_columns([leaf], [_TIMES])]
    stamps = [each for each in found if each[1] == "stamp" and "".join(first_row[each[0] :][:1]).strip("0. ")]
    for index, leaf in stamps if headings[0].strip() == "%time" and stamps else found:
        return place_columns([leaf], [_TIMES])[0]._replace(position=index)
    return None


def counter_column(headings: Sequence[str]) -> Placed | None:
    """The column that may count the rounds."""
    found = named_columns([_path(heading)[-1] for heading in headings], [_ROUND])
    return Placed(_ROUND, found["round"][0][0], 1.0) if found else None


def channels_of(headings: Sequence[str], settings: Settings, anchors: Collection[str], name: str) -> list[ColumnGroup]:
    """`name` is the file's, which may say whose ranges it has."""
    paths, ids = [_path(heading) for heading in headings], IdMatcher(anchors)
    if pairs := [(k, found) for k, path in enumerate(paths) if (found := _BITCRAZE.fullmatch(path[-1]))]:
        return [
            ColumnGroup(
                {"difference": Placed(DIFFERENCE, k, 1.0)},
                {"anchor": ids(int(d[2])), "reference": ids(int(d[1]))},
                True,
            )
            for k, d in pairs
        ]
    wide = {k: named for k, heading in enumerate(headings) if (named := _named_anchor(heading, anchors, ids))}
    if len(wide) > 1:
        return [ColumnGroup({"range": Placed(RANGE, k, 1.0)}, {"anchor": anchor}) for k, anchor in wide.items()]
    channels = [channel for k in range(len(paths)) if (channel := _channel(k, paths, settings, anchors, name))]
    if channels or (channels := _positions(paths)):
        return channels
    unnamed = [
        (k, _bare(heading))
        for k, heading in enumerate(headings)
        if not named_columns(paths[k][-1:], [_TIMES, _ROUND, *_FIELDS])
    ]
    if anchors or len(unnamed) < 3 or len(unnamed) == len(headings):
        return []
    return [ColumnGroup({"range": Placed(RANGE, k, 1.0)}, {"anchor": each}) for k, each in unnamed]


def given_columns(settings: Settings, anchors: Collection[str], width: int) -> tuple[list[str], list[ColumnGroup]]:
    """Headings by driver.columns, and the channels that it names by anchor."""
    tags, headings, channels = settings["tags.ids"] or ("",), [], []
    for word in settings["driver.columns"]:
        if word not in _EXPANSIONS and word not in anchors:
            headings.append(word)
            continue
        links = [(word, "")] if word in anchors else list(product(anchors, tags if "tags" in word else ("",)))
        for anchor, tag in sorted(links, key=lambda link: tags.index(link[1])) if word == "tags*anchors" else links:
            channels.append(ColumnGroup({"range": Placed(RANGE, len(headings), 1.0)}, {"anchor": anchor, "tag": tag}))
            headings.append("-")
    if len(headings) != width:
        raise InputError(
            f"driver.columns names {len(headings)} columns, and the rows have {width}: there are {len(anchors)} "
            f"anchors, and tags.ids has {listed(settings['tags.ids'])}"
        )
    return headings, channels


def _channel(
    index: int, paths: list[list[str]], settings: Settings, anchors: Collection[str], name: str
) -> ColumnGroup | None:
    """If this column is a range or a difference: with the fields beside it, in its message or its array's item."""
    *parents, leaf = paths[index]
    item = _ITEM.fullmatch(leaf) or _ITEM.fullmatch(stated_unit(leaf, RANGE)[0])
    slot = int(item[2]) if item and item[1] else None
    if not (values := place_columns([item[1] if item and slot is not None else leaf], [_RANGE, DIFFERENCE])):
        return None
    columns = {values[0].column.name: values[0]._replace(position=index)}
    for k, (*theirs, field) in enumerate(paths):
        parallel = _ITEM.fullmatch(field)
        field = field if slot is None else parallel[1] if parallel and int(parallel[2]) == slot else ""
        if theirs[: len(parents)] == parents and not any(map(_ITEM.fullmatch, theirs[len(parents) :])):
            for placed in place_columns([field], _FIELDS):
                other = columns.get(placed.column.name)
                if other is None or paths[other.position][-1] == "frame_id":
                    columns[placed.column.name] = placed._replace(position=k)
    if "difference" in columns and not {"anchor", "reference"} <= columns.keys():
        return None
    ids = IdMatcher(anchors)
    named = [
        each
        for each in map(ids, (*parents, *re.split(r"[\W_]+", name), name, *re.findall(r"\d+", name)))
        if each in anchors
    ]
    if "anchor" in columns and not (named and paths[columns["anchor"].position][-1] == "frame_id"):
        return ColumnGroup(columns, {})
    columns.pop("anchor", None)
    if slot is not None:
        slot_ids = settings["driver.slot_ids"]
        anchor = slot_ids[slot] if slot < len(slot_ids) else ids(slot)
        return ColumnGroup(columns, {"anchor": anchor}, repeats=parents[-1:] == ["ranging"])  # a Crazyflie's variables
    return ColumnGroup(columns, {"anchor": named[0] if named else name}) if named or name else None


def _positions(paths: list[list[str]]) -> list[ColumnGroup]:
    """Of a radio's own; an exported pose has the x, y and z of its orientation too."""
    leaves = [path[-1] if path[-2:-1] != ["orientation"] else "" for path in paths]
    found = named_columns(leaves, [*XYZ, _FIELDS[0]._replace(aliases=("id", "anchor_id", "name"))])
    if "anchor" in found or not all(len(found.get(axis, ())) == 1 for axis in "xy"):
        return []
    wanted = (*XYZ, Column("stddev", RANGE.units), TAG)
    return [ColumnGroup({placed.column.name: placed for placed in place_columns(leaves, wanted)}, {})]


def _named_anchor(heading: str, anchors: Collection[str], ids: IdMatcher) -> str | None:
    spellings = heading.strip(), stated_unit(heading, RANGE)[0], _bare(heading)
    return next((ids(each) for each in spellings if ids(each) in anchors), None)


def _bare(heading: str) -> str:
    """The heading without its unit and the words around an id: A1 of range_A1 (mm)."""
    text = stated_unit(heading, RANGE)[0] or heading.strip()
    return _RANGE_WORDS.sub("", text).strip(" _./-") or text


def _path(heading: str) -> list[str]:
    """As rostopic and PlotJuggler write a field's."""
    bracket = heading.find(" (") if heading.rstrip().endswith(")") else -1
    name, unit = (heading[:bracket], heading[bracket:]) if bracket > 0 else (heading, "")
    *parents, leaf = re.split(r"[./](?!\d)", name.strip().removeprefix("field."))
    return [*filter(None, parents), leaf + unit]
