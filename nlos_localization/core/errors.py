"""The one exception that users' input can cause."""

import traceback
from pathlib import PurePath


class InputError(ValueError):
    """A setting, file or argument that cannot be used. The message names the cause and the remedy."""


def describe(error: Exception) -> str:
    """An unexpected error in one line, with the place at which it was raised."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__} at {PurePath(place.filename).name}:{place.lineno} ({str(error)[:200]})"
