"""What has been learnt of a site: the ground that was driven, and each anchor's range error by place."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.core.errors import InputError
from nlos_localization.site import parameters as p
from nlos_localization.site.error_field import CELL, STDDEV, STOREY, ErrorField, Prediction, local_fit

MOVED = 0.05  # m: an anchor that is further from where it was is another
MAX_CELLS = 4_000_000  # of all layers and the heights together; 18 bytes each
CELLS = [CELL * 2**level for level in range(7)]  # m: the sizes at which a map can be read


class Layer(NamedTuple):
    """range = scale × (distance + the field's error) + offset"""

    anchor: Vector3  # in the map frame
    offset: float
    scale: float
    field: ErrorField


@dataclass(frozen=True)
class SiteMap:
    frame: str
    origin: Vector3  # of the fields, in that frame; its z is in the middle of a storey
    layers: Mapping[str, Layer]
    repeatability: float = 1.0  # share of the fine detail that came again on another pass
    track_stddev: float = 0.0  # m, of the track that it was learnt on: a pose by the map is no better
    detail: float = CELL  # m: the size of cell at which the errors repeat best, one of CELLS
    latency: float = 0.0  # s by which the ranges were stamped late against the track
    heights: ErrorField | None = None  # the tag's, above the origin; maps of version 1 have none

    @property
    def size(self) -> int:
        return sum(len(layer.field.keys) for layer in self.layers.values())

    @cached_property
    def ground(self) -> ErrorField:
        """The tag's height wherever it has been. Without `heights`, the layers tell it to within a storey."""
        if self.heights:
            return self.heights.regridded(p.GROUND_CELL)
        places = np.concatenate([layer.field.regridded(p.GROUND_CELL).places() for layer in self.layers.values()])
        return ErrorField.of(places, places[:, 2], np.ones(len(places)), STOREY**2 / 12.0, p.GROUND_CELL)

    @cached_property
    def has_storeys(self) -> bool:
        """Whether the tag has been at several heights over one spot. If not, the map is one surface, however hilly."""
        return has_storeys(self.ground)

    @cached_property
    def pyramid(self) -> dict[float, dict[str, ErrorField]]:
        """The layers' fields for each size of cell, from `detail` upwards."""
        fields, pyramid = {name: layer.field for name, layer in self.layers.items()}, {}
        for cell in CELLS[CELLS.index(self.detail) :]:
            fields = {name: field.regridded(cell, not self.has_storeys) for name, field in fields.items()}
            pyramid[cell] = fields
        return pyramid

    def local(self, places: Array) -> Array:
        """Places of the map frame, as the pyramid's fields take them."""
        return (places - self.origin) * (1.0, 1.0, 1.0 if self.has_storeys else 0.0)

    def kernel(self, blur: float) -> float:
        """The width of the local fit, for a place with this standard deviation."""
        return math.hypot(p.KERNEL * self.detail, blur)

    def predict_all(self, anchors: Sequence[str], places: Array, blur: float = 0.0) -> Prediction:
        """The errors at places of the map frame, with a row for each anchor. `blur` is as in `kernel`."""
        kernel = self.kernel(blur)
        cell = max(cell for cell in self.pyramid if cell == self.detail or p.KERNEL * cell <= kernel)
        fields = [self.pyramid[cell][name] for name in anchors]
        mapped, mean, variance, slope = local_fit(fields, self.local(places), kernel)
        gain = mapped * (1.0 - (1.0 - self.repeatability) / (1.0 + (mean / p.FINE) ** 4))
        return Prediction(mapped, gain * mean, gain * gain * variance, gain[..., None] * slope)

    def predict(self, anchor: str, places: Array, blur: float = 0.0) -> Prediction:
        return Prediction(*(each[0] for each in self.predict_all([anchor], places, blur)))

    def places(self, anchor: str) -> Array:
        return self.layers[anchor].field.places() + self.origin

    def moved(self, anchors: Mapping[str, Sequence[float]]) -> list[str]:
        layers = ((name, layer) for name, layer in self.layers.items() if name in anchors)
        return [name for name, layer in layers if math.dist(layer.anchor, anchors[name]) > MOVED]

    def check(self, anchors: Mapping[str, Sequence[float]], frame: str) -> None:
        """Refuse another site."""
        remedy = "give this site's map in site_map_file, or make one with nlos-localization learn"
        common, moved = len(self.layers.keys() & anchors.keys()), len(self.moved(anchors))
        if frame.lstrip("/") != self.frame.lstrip("/"):
            raise InputError(f"the site map is in the frame '{self.frame}', but map_frame is '{frame}': {remedy}")
        if not common:
            first = next(iter(self.layers))
            raise InputError(f"the site map is of other anchors, such as '{first}', and has none of these: {remedy}")
        if 2 * moved > common:
            raise InputError(f"the site map is of another layout, with {moved} of {common} anchors elsewhere: {remedy}")

    def without(self, names: Sequence[str]) -> SiteMap:
        if not names:
            return self
        return replace(self, layers={name: layer for name, layer in self.layers.items() if name not in names})

    def extended(self, layers: Mapping[str, Layer], heights: ErrorField) -> SiteMap:
        """Those of the layers that it has already must have its calibration."""
        merged = dict(self.layers)
        for name, layer in layers.items():
            merged[name] = layer._replace(field=merged[name].field.extended(layer.field)) if name in merged else layer
        if self.layers:
            heights = (self.heights or self.ground.regridded(CELL)).extended(heights)
        if (extended := replace(self, layers=merged, heights=heights)).size + len(heights.keys) > MAX_CELLS:
            raise InputError(f"the site map would have more than {MAX_CELLS:,} cells: split the site")
        return extended


def has_storeys(heights: ErrorField) -> bool:
    """Whether the heights in this field lie above each other over a notable share of the ground."""
    columns = heights.regridded(p.GROUND_CELL, one_storey=True)
    return bool(np.mean(columns.cells[:, STDDEV] > p.STOREYS_APART) > p.STOREYS_SHARE)


def origin_for(places: Array) -> Vector3:
    x, y, z = np.median(places, axis=0).tolist()
    return float(round(x)), float(round(y)), round(z, 2)
