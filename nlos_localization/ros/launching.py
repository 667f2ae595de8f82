"""What the launch files share. It imports no ROS."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nlos_localization.core.errors import InputError
from nlos_localization.io.paths import expanded

REFUSED = 2  # a node's exit code after an InputError
RESPAWN_DELAY = 0.5  # s. nav2's lifecycle manager gives up on a node that stays away for much over its bond's 4 s.


def required(name: str, then: Any = None, respawns: bool = False) -> Callable[[Any, Any], Any]:
    """An on_exit handler. Only an exception makes launch end the other processes and exit with 1.

    A process that `respawns` may crash. It fails only by refusing its settings, which it would do again.
    """

    def on_exit(event: Any, context: Any) -> Any:
        has_failed = event.returncode == REFUSED if respawns else event.returncode != 0
        if has_failed and not context.is_shutdown:
            raise InputError(f"{name} failed with exit code {event.returncode}: its last lines above say why")
        return then

    return on_exit


def tolerated(count: int) -> Callable[[Any, Any], None]:
    """A handler for the exits of so many of our nodes. The others go on after a failure, but launch ends with 1."""
    failed: list[bool] = []

    def on_exit(event: Any, context: Any) -> None:
        if "_node" in event.process_name:
            failed.append(bool(event.returncode) and not context.is_shutdown)
            if len(failed) == count and any(failed):
                raise InputError(f"{sum(failed)} of the {count} nodes failed: the lines above say why")

    return on_exit


def existing_file(argument: str, text: str | Path) -> str:
    """The absolute name. launch_ros would only warn of a missing parameter file, and go on with the defaults."""
    path = expanded(text).absolute()
    if not path.is_file():
        raise InputError(f"{argument}: there is no file {path}")
    return str(path)


def switch(argument: str, text: str) -> bool:
    if text.lower() not in ("true", "false", "1", "0", "yes", "no", "on", "off"):
        raise InputError(f"{argument} must be true or false, not '{text}'")
    return text.lower() in ("true", "1", "yes", "on")


def number(argument: str, text: str, kind: type, least: float) -> Any:
    try:
        value = kind(text)
    except ValueError:
        value = math.nan
    if not least <= value < math.inf:
        raise InputError(f"{argument} must be a {'whole ' * (kind is int)}number from {least:g} up, not '{text}'")
    return value
