"""The one form in which the maps of any image file are handed on."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mmcdist._arrays import Array, Ints
from mmcdist._data.geometry import Geometry
from mmcdist._errors import InputError, import_extra
from mmcdist._io.opening import reading


class Stack(NamedTuple):
    """The maps of one file or image."""

    name: str
    geometry: Geometry  # with no places yet
    size: int
    maps: Callable[[], Iterator[Array]]  # each flattened
    structures: frozenset[str] = frozenset()  # such as CortexLeft, if a GIFTI says
    listed_vertices: Ints | None = None  # if the maps hold only these

    @property
    def points(self) -> int:
        """The number of voxels or vertices."""
        return int(self.geometry.shape.prod())


def import_nibabel() -> Any:
    """Import it, or say how to install it."""
    return import_extra("nibabel", extra="images", purpose="Reading images")


def surface_geometry(vertices: int, about: Mapping[str, str]) -> Geometry:
    """Describe a surface that has no mesh yet."""
    header = np.frombuffer(json.dumps(dict(about)).encode(), np.uint8)
    return Geometry(np.array([vertices]), np.empty(0, np.int64), header)


def surface_stack(values: Array, name: str, about: Mapping[str, str] | None = None) -> Stack:
    """Take surface data of the shape (vertices, maps)."""
    if not values.size:
        raise InputError(f"{name} holds no values. Save or copy it again.")
    geometry = surface_geometry(len(values), about or {})
    return Stack(name, geometry, values.shape[1], lambda: iter(values.T))


@contextmanager
def parsing(path: Path) -> Iterator[None]:
    """Guard a call of nibabel's, whose parsers meet a damaged header with errors of any kind."""
    with reading(path), np.errstate(all="ignore"):
        try:
            yield
        except (LookupError, TypeError, AttributeError, AssertionError) as error:
            raise ValueError(f"its header makes no sense: {error!r}") from error


def check_length(name: Any, held: int, needed: int, claim: str) -> None:
    """Refuse a file that can't hold what its header claims, before room is made for that."""
    if held < needed:
        raise InputError(
            f"{name} is shorter than its header says: {claim} would take {needed:,} bytes, and it "
            f"holds {held:,}. It is cut short or damaged. Save or copy it again."
        )
