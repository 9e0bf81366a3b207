"""Where a matrix's rows lie in an image or on a surface. It is kept as plain arrays."""

import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._errors import InputError
from mmcdist._messages import counted, setting

CONNECTIVITIES = {6: 1, 18: 2, 26: 3}  # with the number of axes along which neighbours may differ
_PREFIX = "image_"
FOLDED_SHAPE = "FoldedShape"  # among a surface's metadata, if its file had it as a volume
_SAME_PLACE = 1e-3  # mm or microns; headers keep affines in float32, some of them as quaternions
_UNIT_BYTES = {348: slice(123, 124), 540: slice(500, 504)}  # xyzt_units, by the header's length


class Unit(NamedTuple):
    """An affine's unit of length."""

    name: str
    in_mm: float
    is_stated: bool = True
    more_decimals: int = 0  # that a length in mm needs


_UNSTATED = Unit("millimetres", 1, is_stated=False)
_UNITS = {
    1: Unit("metres", 1000),
    2: Unit("millimetres", 1),
    3: Unit("microns", 0.001, more_decimals=3),
}


@dataclass(frozen=True)
class Geometry:
    """A volume has three axes and an affine. A surface has one, and may have a mesh."""

    shape: Ints
    places: Ints  # of each row, in the flattened image, as ``data[mask]`` has them
    header: Array  # bytes: a NIfTI header, or a GIFTI's metadata as JSON
    affine: Floats = field(default_factory=lambda: np.eye(4))  # in the header's unit
    connectivity: Ints = field(default_factory=lambda: np.array([6]))
    vertices: Floats = field(default_factory=lambda: np.empty((0, 3)))  # in mm
    triangles: Ints = field(default_factory=lambda: np.empty((0, 3), np.int64))

    def arrays(self) -> dict[str, Array]:
        """Give the form in which a spec, a result and a checkpoint hold it."""
        return {_PREFIX + name: array for name, array in vars(self).items()}

    @classmethod
    def among(cls, arrays: Mapping[str, Array]) -> Self | None:
        """Undo `arrays`, if they are there."""
        if _PREFIX + "shape" not in arrays:
            return None
        return cls(**{one.name: arrays[_PREFIX + one.name] for one in fields(cls)})

    @property
    def is_volume(self) -> bool:
        """Whether its points are voxels, or else vertices."""
        return self.shape.size == 3

    @property
    def point_name(self) -> str:
        """What one of its points is called."""
        return "voxel" if self.is_volume else "vertex"

    def counted(self, count: int) -> str:
        """Write a number of points."""
        return counted(count, self.point_name, "" if self.is_volume else "vertices")

    @property
    def metadata(self) -> dict[str, str]:
        """What a surface's file said of itself."""
        return dict(json.loads(self.header.tobytes()))

    @property
    def unit(self) -> Unit:
        """The affine's unit, as a NIfTI header of either version and byte order has it."""
        if not self.is_volume or self.header.size not in _UNIT_BYTES:
            return _UNSTATED
        code = int(self.header[_UNIT_BYTES[self.header.size]].max())
        return _UNITS.get(code % 8, _UNSTATED)  # the higher bits are the unit of time

    @property
    def affine_in_mm(self) -> Floats:
        """The affine, from voxels to millimetres."""
        return np.vstack([self.affine[:3] * self.unit.in_mm, self.affine[3:]])

    def lies_at(self, other: "Geometry") -> bool:
        """Tell whether two affines agree, each in its own unit."""
        tolerance = _SAME_PLACE * min(1, max(self.unit.in_mm, other.unit.in_mm))
        return bool(np.allclose(self.affine_in_mm, other.affine_in_mm, rtol=0, atol=tolerance))

    def has_grid_of(self, other: "Geometry") -> bool:
        """Tell whether two have one grid. Tools often copy an affine and lose its unit."""
        tolerance = _SAME_PLACE / max(1, self.unit.in_mm, other.unit.in_mm)
        is_copy = np.allclose(self.affine, other.affine, rtol=0, atol=tolerance)
        return np.array_equal(self.shape, other.shape) and (is_copy or self.lies_at(other))

    def is_like(self, other: "Geometry") -> bool:
        """Tell whether two have the same points."""
        return self.has_grid_of(other) and np.array_equal(self.places, other.places)

    def spread(self, values: Array, outside: float) -> Array:
        """Put the rows' values, (..., rows), in their places. The leading axes go last."""
        whole = np.full((math.prod(self.shape), *values.shape[:-1]), outside, values.dtype)
        whole[self.places] = np.moveaxis(values, -1, 0)
        return whole.reshape(*self.shape, *values.shape[:-1])

    def coordinates(self) -> dict[str, Array]:
        """Give each row's place, as columns of a table. x, y and z are in millimetres."""
        if self.is_volume:
            indices = np.unravel_index(self.places, tuple(self.shape))
            affine = self.affine_in_mm
            places = affine[:3, :3] @ indices + affine[:3, 3:]
            return dict(zip("xyz", places.round(4 + self.unit.more_decimals) + 0.0, strict=True))
        known = zip("xyz", self.vertices[self.places].T, strict=True) if self.vertices.size else []
        return {"vertex": self.places} | dict(known)

    def point_sizes(self) -> tuple[str, Floats]:
        """Give each row's volume in mm³, or its third of its triangles' area in mm²."""
        if self.is_volume:
            volume = abs(np.linalg.det(self.affine_in_mm[:3, :3]))
            decimals = 6 + 3 * self.unit.more_decimals
            return "volume", np.full(self.places.size, volume.round(decimals))
        a, b, c = self.vertices[self.triangles.T]
        thirds = np.repeat(np.linalg.norm(np.cross(b - a, c - a), axis=1) / 6, 3)
        areas = np.bincount(self.triangles.ravel(), thirds, int(self.shape[0]))[self.places]
        return "area", np.asarray(areas if self.triangles.size else areas * np.nan, float)

    def adjacency(self) -> sparse.csr_array:
        """Give 1 where two rows are neighbours."""
        m, row_at = self.places.size, self.spread(np.arange(self.places.size), -1)
        if self.is_volume:
            padded = np.pad(row_at, 1, constant_values=-1)
            most = CONNECTIVITIES[self.connectivity[0]]
            around = itertools.product((-1, 0, 1), repeat=3)
            steps = [step for step in around if 0 < np.count_nonzero(step) <= most]
            indices = np.array(np.unravel_index(self.places, tuple(self.shape))) + 1
            others = np.array([padded[tuple(indices + np.array(x)[:, None])] for x in steps]).T
            starts = np.append(0, np.count_nonzero(others >= 0, axis=1).cumsum())
            return sparse.csr_array((np.ones(starts[-1]), others[others >= 0], starts), (m, m))
        if not self.triangles.size:
            raise InputError(
                f"A surface's neighbours come from its mesh. Name it, with {setting('mesh')}."
            )
        ends = row_at[
            np.array([self.triangles.ravel(), np.roll(self.triangles, 1, axis=1).ravel()])
        ]
        ends = ends[:, (ends >= 0).all(axis=0) & (ends[0] != ends[1])]
        links = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (m, m))
        return sparse.csr_array((links + links.T) > 0).astype(float)

    @property
    def neighbours(self) -> str:
        """Which points those are, as a sentence."""
        if self.is_volume:
            return f"A voxel had up to {self.connectivity[0]} neighbours."
        return "Vertices that share an edge were neighbours."
