"""What to tell a user whose message has no description, or a wrong one."""

from __future__ import annotations

import re
from numbers import Number
from typing import Any

from nlos_localization.io.drivers.fields import list_fields
from nlos_localization.io.drivers.presets import Description
from nlos_localization.io.yaml_text import dump_yaml

_NAMES = {
    "range": (r"^(range|dist|distance|dis)s?(_?(m|cm|mm))?$", r"dist|range"),
    "anchor": (r"anchor|beacon|responder|dest|remote|peer", r"(^|_)(id|address|addr|mac)s?$"),
}


def guess_description(message: Any) -> Description:
    """The fields whose names suggest the range and the anchor; empty if none suggests a range."""
    fields = list_fields(message)
    numbers = [path for path, value in fields.items() if value is None or isinstance(value, Number)]
    distance = _best("range", numbers)
    if not distance:
        return {}
    in_step = [path for path in fields if path.count("[]") == distance.count("[]")]
    anchor = _best("anchor", [path for path in in_step if path != distance and "frame_id" not in path])
    unit = re.search(r"_(mm|cm)s?$", distance.removesuffix("[]"))
    fallback = "index" if "[]" in distance else "header.frame_id" if "header.frame_id" in fields else "topic"
    return {"range": distance, "unit": unit[1] if unit else "m", "anchor": anchor or fallback}


def fields_of(message: Any) -> str:
    return "" if message is None else f" Its fields are: {', '.join(list_fields(message))}."


def how_to_describe(type_name: str, message: Any) -> str:
    guess = guess_description(message) if message is not None else {}
    example = dump_yaml({"driver": guess or {"range": "PATH", "unit": "m", "anchor": "PATH"}})
    hint = "guessed from the names, so check it" if guess else "with a field for each PATH"
    return (
        f"no preset describes {type_name}.{fields_of(message)} Add this to the parameters, {hint}:\n{example}".strip()
    )


def _best(role: str, paths: list[str]) -> str | None:
    for pattern in _NAMES[role]:
        for path in paths:
            if re.search(pattern, path.rpartition(".")[2].removesuffix("[]"), re.IGNORECASE):
                return path
    return None
