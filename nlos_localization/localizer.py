"""The one engine: measurements in, estimates and link reports out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from nlos_localization.core.arrays import Array
from nlos_localization.core.measurements import Measurement
from nlos_localization.core.results import Estimate, LinkReport
from nlos_localization.engine.status import Status
from nlos_localization.settings import Settings


class Localizer:
    """Reads no clock and no file of anchors: the same input gives the same output."""

    def __init__(self, anchors: Mapping[str, Sequence[float]], settings: Mapping[str, Any] | None = None) -> None:
        self.settings = Settings(settings)

    @property
    def time(self) -> float | None:
        """The newest stamp that was accepted."""
        raise NotImplementedError

    def add(self, measurement: Measurement) -> list[LinkReport]:
        """Take one measurement, however bad. Returns the reports now complete: one a range, in input order."""
        raise NotImplementedError

    def flush(self) -> list[LinkReport]:
        """Use what is still held back, as at the end of the input."""
        raise NotImplementedError

    def estimate(self, t: float | None = None) -> Estimate | None:
        """The pose predicted to t, by default `time`; None before the first fix. Changes nothing."""
        raise NotImplementedError

    def status(self, t: float | None = None) -> Status:
        """The health of anchors, inputs and filter at t, by default `time`."""
        raise NotImplementedError

    def set_pose(self, position: Sequence[float], yaw: float, covariance: Array) -> None:
        """Start again from this pose of the body. The covariance is 6 x 6, as in Estimate."""
        raise NotImplementedError

    def reset(self) -> None:
        """Forget the pose, the links and the time."""
        raise NotImplementedError
