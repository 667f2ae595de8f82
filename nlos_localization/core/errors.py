"""The one exception that users' input can cause."""


class InputError(ValueError):
    """A setting, file or argument that cannot be used. The message names the cause and the remedy."""
