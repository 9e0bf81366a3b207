"""Where a matrix's rows lie in an image or on a surface. It is kept as plain arrays."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np
from scipy import sparse

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._errors import InputError
from mmcdist._messages import counted, setting

CONNECTIVITIES = {6: 1, 18: 2, 26: 3}  # with the number of axes along which neighbours may differ
_PREFIX = "image_"
_SAME_PLACE = 1e-3  # mm; headers keep affines in float32, some of them as quaternions


@dataclass(frozen=True)
class Geometry:
    """A volume has three axes and an affine. A surface has one, and may have a mesh."""

    shape: Ints
    places: Ints  # of each row, in the flattened image, as ``data[mask]`` has them
    header: Array  # bytes: a NIfTI header, or a GIFTI's metadata as JSON
    affine: Floats = field(default_factory=lambda: np.eye(4))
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

    def is_like(self, other: "Geometry") -> bool:
        """Tell whether two have the same points."""
        is_same = np.array_equal(self.shape, other.shape) and is_same_affine(
            self.affine, other.affine
        )
        return is_same and np.array_equal(self.places, other.places)

    def spread(self, values: Array, outside: float) -> Array:
        """Put the rows' values, (..., rows), in their places. The leading axes go last."""
        whole = np.full((math.prod(self.shape), *values.shape[:-1]), outside, values.dtype)
        whole[self.places] = np.moveaxis(values, -1, 0)
        return whole.reshape(*self.shape, *values.shape[:-1])

    def coordinates(self) -> dict[str, Array]:
        """Give each row's place, as columns of a table. x, y and z are in millimetres."""
        if self.is_volume:
            indices = np.unravel_index(self.places, tuple(self.shape))
            places = self.affine[:3, :3] @ indices + self.affine[:3, 3:]
            return dict(zip("xyz", places.round(4) + 0.0, strict=True))
        known = zip("xyz", self.vertices[self.places].T, strict=True) if self.vertices.size else []
        return {"vertex": self.places} | dict(known)

    def point_sizes(self) -> tuple[str, Floats]:
        """Give each row's volume in mm³, or its third of its triangles' area in mm²."""
        if self.is_volume:
            return "volume", np.full(
                self.places.size, abs(np.linalg.det(self.affine[:3, :3])).round(6)
            )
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


def is_same_affine(first: Floats, second: Floats) -> bool:
    """Tell whether two grids lie in one place."""
    return bool(np.allclose(first, second, rtol=0, atol=_SAME_PLACE))
