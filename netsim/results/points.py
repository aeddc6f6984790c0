"""A sweep's points in a row, and words for a set of them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from netsim.errors import some
from netsim.results import all_draws, selection
from netsim.results.selection import value_text
from netsim.results.summary import swept_keys


class Points:
    """The sweep's points in a row. Without a sweep there is one."""

    def __init__(self, data: xr.Dataset) -> None:
        self._sizes = {key: data.sizes[key] for key in swept_keys(data)}
        self._values = list(itertools.product(*(data[key].values.tolist() for key in self._sizes)))
        self.count = len(self._values)
        self.ran = np.flatnonzero(self.row((all_draws.by_draw(data, "alive") == 1).any("draw")))
        """The points with results. The others failed, or are unfinished."""

    def row(self, values: xr.DataArray) -> NDArray[Any]:
        missing = {key: size for key, size in self._sizes.items() if key not in values.dims}
        return values.expand_dims(missing).transpose(*self._sizes).values.ravel()

    def of(self, values: xr.DataArray, label: str) -> NDArray[Any]:
        return self.row(values.sel(protocol=label))

    def flagged(self, flags: xr.DataArray, label: str) -> NDArray[np.intp]:
        """The points at which a protocol's value is true, or not zero."""
        return np.flatnonzero(self.of(flags, label))

    def where(self, chosen: Sequence[int] | NDArray[np.intp]) -> str:
        """Words to follow a label, with their leading space."""
        if self.count == 1:
            return ""
        if len(chosen) == self.count:
            return " at every point"
        if len(chosen) == len(self.ran) > 3:
            return " at every point with results"
        if len(chosen) == 1:
            point = dict(zip(self._sizes, self._values[chosen[0]], strict=True))
            return f" at {selection.point_text(point)}"
        boxes = self._boxes({self._values[place] for place in chosen})
        if len(boxes) == 1 and boxes[0].count(" to ") == 1 == len(self._sizes):
            return f" from {boxes[0]}"
        if len(boxes) <= 3:
            return f" at {', and at '.join(boxes)}"
        return f" at {len(chosen)} of {self.count} points, among them {', and '.join(boxes[:2])}"

    def _boxes(self, chosen: set[tuple[Any, ...]]) -> list[str]:
        """The points as a few products of values, by whichever key first gives the fewest."""
        keys = list(self._sizes)
        axes = [list(dict.fromkeys(values)) for values in zip(*self._values, strict=True)]
        splits = []
        for order in itertools.islice(itertools.permutations(range(len(keys))), 24):
            boxes = [tuple((v,) for v in point) for point in self._values if point in chosen]
            for k in order:
                merged: dict[tuple[Any, ...], tuple[Any, ...]] = {}
                for box in boxes:
                    rest = box[:k] + box[k + 1 :]
                    merged[rest] = merged.get(rest, ()) + box[k]
                boxes = [(*rest[:k], own, *rest[k:]) for rest, own in merged.items()]
            splits.append(boxes)
        return [
            " with ".join(
                f"{key} = {_values_text(own, every)}"
                for key, own, every in zip(keys, box, axes, strict=True)
                if len(own) < len(every)
            )
            for box in min(splits, key=len)
        ]


def _values_text(own: Sequence[Any], every: Sequence[Any]) -> str:
    """A range only if it holds no other swept value."""
    low, high = min(own), max(own)
    numeric = len(own) > 3 and not isinstance(low, str)
    if numeric and sum(low <= value <= high for value in every) == len(own):
        return f"{value_text(low)} to {value_text(high)}"
    return some(map(value_text, own))
