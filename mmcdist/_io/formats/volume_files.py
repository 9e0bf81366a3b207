"""NIfTI, Analyze and MGH images: volumes, or surface data that FreeSurfer keeps as one."""

import math
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mmcdist._arrays import Array
from mmcdist._data.geometry import FOLDED_SHAPE, Geometry
from mmcdist._errors import InputError
from mmcdist._io.formats.image_stack import (
    Stack,
    check_length,
    import_nibabel,
    parsing,
    surface_geometry,
    surface_stack,
)
from mmcdist._io.limits import check_limit
from mmcdist._io.opening import reading

_BEST_GZIP_RATIO = 1032
_LONGEST_FOOTER = 2**16  # bytes after the values, as an MGH file has
_PIECE = 2**22  # bytes


def volume_stack(image: Any, name: str, path: Path | None) -> Stack:
    """Take an image, whose values are read only when they are asked for."""
    shape = tuple(map(int, image.shape))
    dtype = image.get_data_dtype()
    is_empty = min(shape, default=0) < 1
    if is_empty or dtype.kind not in "biuf" or sum(length > 1 for length in shape[3:]) > 1:
        raise InputError(
            f"{name} holds {dtype} values in the shape {shape}. It needs real numbers, with "
            "three axes of space and one of samples."
        )
    _check_whole(image.dataobj, shape)
    space = (*shape, 1, 1)[:3]
    check_limit(Path(name), math.prod(space), "values")
    if space[1:] == (1, 1):  # as FreeSurfer keeps surface data
        return surface_stack(np.asanyarray(image.dataobj).reshape(space[0], -1), name)
    is_nifti = isinstance(image.header, import_nibabel().Nifti1Header)
    header = np.frombuffer(image.header.binaryblock if is_nifti else b"", np.uint8)
    affine = np.eye(4) if image.affine is None else np.array(image.affine, float)
    if not np.isfinite(affine).all():
        raise InputError(f"The affine of {name} isn't finite. Save or copy it again.")
    geometry = Geometry(np.array(space), np.empty(0, np.int64), header, affine)
    maps = partial(_maps_of_file, path) if path else partial(_maps_of, image)
    return Stack(name, geometry, math.prod(shape[3:]), maps)


def _check_whole(proxy: Any, shape: tuple[int, ...]) -> None:
    file = getattr(proxy, "file_like", None)
    if isinstance(file, str | os.PathLike):
        needed = int(proxy.offset) + math.prod(shape) * proxy.dtype.itemsize
        with reading(path := Path(file)):
            check_length(path, _bytes_held(path, needed), needed, f"the shape {shape}")


def _bytes_held(path: Path, needed: int) -> int:
    """Count a file's bytes when unpacked, or give `needed` if it plainly has as many."""
    size = path.stat().st_size
    if path.suffix.lower() not in (".gz", ".mgz", ".bz2", ".zst"):
        return size
    with path.open("rb") as file:
        file.seek(-4, os.SEEK_END)
        stated = int.from_bytes(file.read(), "little")  # gzip ends with the length, modulo 2³²
    if (stated - needed) % 2**32 <= _LONGEST_FOOTER and needed <= _BEST_GZIP_RATIO * size:
        return needed
    with import_nibabel().openers.ImageOpener(path) as file:
        return sum(map(len, iter(partial(file.read, _PIECE), b"")))


def _maps_of(image: Any) -> Iterator[Array]:
    for index in np.ndindex(image.shape[3:]):
        yield np.asanyarray(image.dataobj[(..., *index)]).ravel()


def _maps_of_file(path: Path) -> Iterator[Array]:
    """A packed file is kept open, or each volume would unpack all those before it."""
    options = {} if path.suffix.lower() in (".mgh", ".mgz") else {"keep_file_open": True}
    with parsing(path):
        image = import_nibabel().load(path, **options)
    with reading(path):
        yield from _maps_of(image)


def may_be_folded(stack: Stack) -> bool:
    """Tell whether its shape is (vertices / k, 1, k), as FreeSurfer fits a surface into NIfTI."""
    return stack.geometry.is_volume and stack.geometry.shape[1] == 1


def unfolded(stack: Stack) -> Stack:
    """Take a folded surface as a surface. Its first axis runs fastest."""
    shape = stack.geometry.shape.tolist()
    geometry = surface_geometry(stack.points, {FOLDED_SHAPE: " ".join(map(str, shape))})
    return stack._replace(
        geometry=geometry, maps=lambda: (one.reshape(shape).ravel("F") for one in stack.maps())
    )
