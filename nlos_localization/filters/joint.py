"""Filters that work on the whole state."""


class JointFilter:
    options = ()
