"""A matrix as it lies in its file."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from mmcdist._arrays import Mask
from mmcdist._data.geometry import Geometry
from mmcdist._data.lazy.lazy_source import LazySource
from mmcdist._io.sheet import Sheet


@dataclass(frozen=True)
class RawMatrix:
    """Numbers, and what the file says of its rows (axis 0) and columns (axis 1)."""

    values: Any
    rows: list[str] | None = None
    columns: list[str] | None = None
    sheets: dict[int, Sheet | pd.DataFrame] = field(default_factory=dict)  # by axis
    sample_axis: int | None = None  # where the format fixes it
    geometry: Geometry | None = None  # if the rows are the points of images
    files: Sequence[str] = ()  # those images, if each sample has its own

    def names(self, axis: int) -> list[str] | None:
        """Give the names along an axis."""
        return self.columns if axis else self.rows

    def kept(self, axis: int, wanted: Mask) -> Self:
        """Keep some rows or columns."""
        if wanted.all():
            return self
        places, names, sheets = np.flatnonzero(wanted), self.names(axis), dict(self.sheets)
        if axis in sheets:
            sheets[axis] = sheets[axis].take(places.tolist())
        some: dict[str, Any] = {"columns" if axis else "rows": names and [names[i] for i in places]}
        if isinstance(self.values, LazySource):
            values = self.values.take(places) if axis else self.values.take_rows(places)
        else:
            values = self.values[:, places] if axis else self.values[places]
        return replace(self, values=values, sheets=sheets, **some)
