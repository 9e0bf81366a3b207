"""Neighbours as users give them, and those of a grid."""

import math
import os
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mmcdist import _checks
from mmcdist._arrays import Array, Mask
from mmcdist._data.containers import explained, unmasked
from mmcdist._data.neighbors import Aligned, Links, aligned, as_links
from mmcdist._errors import InputError
from mmcdist._io.formats.neighbor_files import read_neighbors
from mmcdist._io.limits import LIMITS
from mmcdist._io.read_request import ReadRequest


def links_of(neighbors: Any, name: str) -> Links:
    """Read a path, or take any other form."""
    if isinstance(neighbors, str | os.PathLike):
        return read_neighbors(ReadRequest(Path(neighbors)))
    return as_links(neighbors, name)


def _as_mask(mask: Any) -> Mask:
    """Take an array, or an image of nibabel's. NaN is outside."""
    with explained("mask"):
        values = np.asarray(unmasked(getattr(mask, "dataobj", mask)))
    if values.dtype.kind not in "biuf" or not values.ndim:
        raise InputError(
            f"mask must be an array of True and False, or an image, not {mask!r:.60}. Load a "
            "file first, as with nibabel.load(path)."
        )
    if not (inside := np.nan_to_num(values) != 0).any():
        raise InputError("mask holds no point. Mark the points that the data has with True.")
    return inside


def grid_adjacency(*axes: Any, mask: Any = None) -> sparse.csr_array:
    """Give the neighbours of the points of an array, for `ClusterMass` or `LocalMoran`.

    Two points are neighbours if they are along one axis, and the same along all others. So a
    pixel has four, and a voxel six.

    Parameters
    ----------
    *axes : int, sparse matrix or mapping
        For each axis, its length if it is a line, such as time. Otherwise the neighbours along
        it, such as those of channels: a square matrix, or a mapping with its keys in order.
    mask : array_like of bool, or a nibabel image, optional
        The points that the data holds, in the array's shape, which then needs no axes. By default
        all, of which there may be 50 million.

    Returns
    -------
    scipy.sparse.csr_array
        A row and a column for each point, in the order of ``array.reshape(-1)`` or ``array[mask]``.

    See Also
    --------
    read_images : Brings the neighbours of voxels and vertices.

    Examples
    --------
    >>> import mmcdist
    >>> channels = {"Fz": ["Cz"], "Cz": ["Pz"], "Pz": []}
    >>> mmcdist.grid_adjacency(channels, 100).shape
    (300, 300)
    """
    if len(axes) == 1 and isinstance(axes[0], tuple):  # an array's shape
        axes = axes[0]
    elif len(axes) == 1 and hasattr(axes[0], "dataobj") and mask is None:
        mask, axes = axes[0], ()
    mask = None if mask is None else _as_mask(mask)
    axes = axes or (() if mask is None else mask.shape)
    if not axes:
        raise InputError("Give each axis of the grid, as in grid_adjacency(64, 64).")
    checked = list(map(_checked_axis, axes))
    shape = tuple(axis if isinstance(axis, int) else axis.shape[0] for axis in checked)
    if mask is not None and np.shape(mask) != shape:
        raise InputError(f"mask must have the grid's shape, {shape}, not {np.shape(mask)}.")
    # A mask of that shape shows that the size is no slip.
    if mask is None and math.prod(shape) > (most := LIMITS["rows or columns"]):
        raise InputError(
            f"A grid of shape {shape} is past the limit of {most:,} points. Give the length of "
            "each axis of your map, as in grid_adjacency(91, 109, 91)."
        )
    whole = sparse.csr_array((1, 1))
    for axis in checked:
        along = _line(axis) if isinstance(axis, int) else axis
        whole = sparse.csr_array(sparse.kronsum(along, whole))  # in which `along` runs fastest
    if mask is None:
        return whole
    kept = np.flatnonzero(mask)
    return whole[kept][:, kept]


def _line(length: int) -> sparse.csr_array:
    return undirected(sparse.csr_array(sparse.eye(length, k=1)))


def _checked_axis(axis: Any) -> int | sparse.csr_array:
    """Give the length of a line, or else the neighbours along the axis."""
    if isinstance(axis, Integral | float):
        return _checks.whole_number("An axis's length", axis, least=1)
    links = links_of(axis, "an axis")
    if links.order == "none":
        raise InputError(
            "A table of pairs doesn't say in which order an axis lies. Pass a mapping with its "
            "keys in order, or name the rows like 'Fz@12' and give ClusterMass the pairs."
        )
    size = links.weights.shape[0]
    return undirected(aligned(links._replace(sites=None), None, size, "an axis").weights)


def undirected(weights: sparse.csr_array) -> sparse.csr_array:
    """Give 1 where either of two points has the other as a neighbour."""
    return sparse.csr_array((weights + weights.T) > 0).astype(float)


def adjacency_of_map(links: Links, labels: Array | None, m: int) -> Aligned:
    """Line neighbours up with a map's points. Of points like "Fz@12", they may be channels."""
    parts = [str(label).rpartition("@") for label in ([] if labels is None else labels)]
    if not (links.sites and parts and all(at for _, at, _ in parts)) or "@" in links.sites[0]:
        found = aligned(links, labels, m, "adjacency")
        return found._replace(weights=undirected(found.weights))
    (channel, channels), (time, times) = (
        pd.factorize(np.array([p[i] for p in parts])) for i in (0, 2)
    )
    numbers = pd.to_numeric(times, errors="coerce")
    time = time if np.isnan(numbers).any() else np.argsort(np.argsort(numbers))[time]
    found = aligned(links, channels, len(channels), "adjacency")
    grid = grid_adjacency(found.weights, len(times))
    points = channel * len(times) + time
    return found._replace(weights=grid[points][:, points], how=f"as channels, {found.how}")
