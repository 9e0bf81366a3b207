"""Volumes and surface data, their masks and their meshes, through nibabel."""

import json
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, Mask
from mmcdist._data.geometry import CONNECTIVITIES, Geometry, is_same_affine
from mmcdist._errors import InputError, import_extra
from mmcdist._io.limits import check_limit
from mmcdist._io.opening import reading
from mmcdist._io.read_request import ReadRequest
from mmcdist._messages import setting

_EXTENSIONS = re.compile(r"\.(nii|gii|img|hdr)(\.gz)?$|\.mg[hz]$", re.IGNORECASE)
_MESH_INTENTS = (1008, 1009)  # NIfTI's codes for points and for triangles


class _Stack(NamedTuple):
    """The maps of one file or image."""

    name: str
    geometry: Geometry  # with no places yet
    size: int
    maps: Callable[[], Iterator[Array]]  # each flattened


def is_image(name: Any) -> bool:
    """Tell whether a file is named like one."""
    return bool(_EXTENSIONS.search(str(name).strip()))


def _nibabel() -> Any:
    return import_extra("nibabel", extra="images", purpose="Reading images")


def _bytes(data: bytes) -> Array:
    return np.frombuffer(data, np.uint8)


def _flat(values: Array, name: str, header: Any = None) -> _Stack:
    """Take surface data of the shape (vertices, maps)."""
    about = _bytes(json.dumps(dict(header or {})).encode())
    geometry = Geometry(np.array(values.shape[:1]), np.empty(0, np.int64), about)
    return _Stack(name, geometry, values.shape[1], lambda: iter(values.T))


def _of_gifti(image: Any, name: str) -> _Stack:
    arrays = [
        x.data.reshape(len(x.data), -1) for x in image.darrays if x.intent not in _MESH_INTENTS
    ]
    if len({len(array) for array in arrays}) != 1:
        raise InputError(
            f"{name} holds no values for the vertices of one surface. If it is the surface itself, "
            f"give it as {setting('mesh')}, with the .func.gii or .shape.gii as the data."
        )
    return _flat(np.hstack(arrays), name, image.meta)


def _stack(source: Any, name: str) -> _Stack:
    nibabel = _nibabel()
    if isinstance(source, str | os.PathLike):
        with reading(path := Path(source).expanduser()):
            if not is_image(path) and path.read_bytes()[:3] == b"\xff\xff\xff":
                return _flat(nibabel.freesurfer.read_morph_data(path)[:, None], str(path))
            image = _stack(nibabel.load(path), str(path))
        return (
            image._replace(maps=partial(_maps_of_file, path)) if image.geometry.is_volume else image
        )
    if hasattr(source, "darrays"):
        return _of_gifti(source, name)
    if not (hasattr(source, "dataobj") and hasattr(source, "affine")):
        raise InputError(
            f"{name} is a {type(source).__name__}, and must be a NIfTI, GIFTI or FreeSurfer image, "
            "or its path. Split a CIFTI file with wb_command -cifti-separate, and make an image "
            "of an array with nibabel.Nifti1Image(array, affine)."
        )
    shape, dtype = (*source.shape, 1, 1)[:3], source.get_data_dtype()
    if dtype.kind not in "biuf" or sum(length > 1 for length in source.shape[3:]) > 1:
        raise InputError(
            f"{name} holds {dtype} values in the shape {source.shape}. It needs real numbers, with "
            "three axes of space and one of samples."
        )
    count = int(np.prod(source.shape[3:]))
    check_limit(Path(name), int(np.prod(shape, dtype=float)), "values")
    if shape[1:] == (1, 1):  # as FreeSurfer keeps surface data
        return _flat(np.asanyarray(source.dataobj).reshape(shape[0], -1), name)
    is_nifti = isinstance(source.header, nibabel.Nifti1Header)
    affine = np.eye(4) if source.affine is None else np.array(source.affine, float)
    header = _bytes(source.header.binaryblock if is_nifti else b"")
    geometry = Geometry(np.array(shape), np.empty(0, np.int64), header, affine)
    return _Stack(name, geometry, count, partial(_maps_of, source))


def _maps_of(image: Any) -> Iterator[Array]:
    for index in np.ndindex(image.shape[3:]):
        yield np.asanyarray(image.dataobj[(..., *index)]).ravel()


def _maps_of_file(path: Path) -> Iterator[Array]:
    """A packed file is kept open, or each volume would unpack all those before it."""
    with reading(path):
        options = {} if path.suffix.lower() in (".mgh", ".mgz") else {"keep_file_open": True}
        image = _nibabel().load(path, **options)
        yield from _maps_of(image)


def _check_grid(first: _Stack, other: _Stack) -> None:
    ours, theirs = first.geometry, other.geometry
    if np.array_equal(ours.shape, theirs.shape) and is_same_affine(ours.affine, theirs.affine):
        return

    def grid(stack: _Stack) -> str:
        if not stack.geometry.is_volume:
            return f"{stack.name} has {stack.geometry.shape[0]:,} vertices"
        affine = (stack.geometry.affine[:3].round(4) + 0.0).tolist()
        shape = tuple(stack.geometry.shape.tolist())
        return f"{stack.name} has the shape {shape} and the affine {affine}"

    raise InputError(
        f"The grids differ: {grid(first)}, but {grid(other)}. Resample one to the other, as with "
        "nilearn.image.resample_to_img, and for a mask by the nearest neighbour."
    )


def _masked(mask: Any, first: _Stack, request: ReadRequest) -> Mask:
    if isinstance(mask, np.ndarray | list):
        if (shape := tuple(first.geometry.shape.tolist())) != np.shape(mask):
            raise InputError(f"mask must have the images' shape, {shape}, not {np.shape(mask)}.")
        values = np.ravel(mask)
    else:
        _check_grid(first, stack := _stack(mask, "The mask"))
        if stack.size != 1:
            raise InputError(f"{stack.name} has {stack.size} maps, and a mask is one.")
        [values] = stack.maps()
    if not (inside := np.nan_to_num(values) != 0).any():
        raise InputError("The mask holds no point. Mark the points to test with 1.")
    if (values[inside] % 1).any():
        request.left_out.append(
            "The mask holds fractions, and every point that isn't 0 was used. If those are "
            "probabilities, threshold it first."
        )
    return np.asarray(inside)


def _varying(stacks: Sequence[_Stack], request: ReadRequest) -> Mask:
    maps = (one for stack in stacks for one in stack.maps())
    first = next(maps)
    ever, always, varies = np.isfinite(first), np.isfinite(first), np.zeros(first.size, bool)
    for one in maps:
        ever = ever | np.isfinite(one)
        always = always & np.isfinite(one)
        varies = varies | (one != first)
    geometry, partly = stacks[0].geometry, int(np.count_nonzero(ever & ~always))
    if not (inside := always & varies).any():
        raise InputError(
            f"No {geometry.point_name} of {stacks[0].name} is finite and varies among the samples. "
            f"Give an image for each sample, or a {setting('mask')}."
        )
    request.left_out.append(
        f"With no mask, the test used the {geometry.counted(int(inside.sum()))} that are finite "
        f"and vary, of {inside.size:,}."
        + f" With a mask, it could use the {partly:,} that only some samples lack."
        * bool(partly)
    )
    return np.asarray(inside)


def _mesh(mesh: Any, vertices: int) -> tuple[Floats, Ints]:
    nibabel, name = _nibabel(), "The mesh"
    if isinstance(mesh, str | os.PathLike):
        with reading(path := Path(mesh).expanduser()):
            mesh = nibabel.load(path) if is_image(path) else nibabel.freesurfer.read_geometry(path)
        name = str(path)
    if hasattr(mesh, "darrays"):
        mesh = [x.data for intent in _MESH_INTENTS for x in mesh.darrays if x.intent == intent]
    parts = [mesh.coordinates, mesh.faces] if hasattr(mesh, "faces") else mesh
    if not isinstance(parts, list | tuple) or [np.shape(x)[1:] for x in parts] != [(3,), (3,)]:
        raise InputError(
            f"{name} holds no vertices and triangles. Give a .surf.gii, or a FreeSurfer surface "
            "such as lh.white."
        )
    points, triangles = np.array(parts[0], float), np.array(parts[1], np.int64)
    if len(points) != vertices or not 0 <= triangles.min() <= triangles.max() < vertices:
        raise InputError(
            f"{name} has {len(points):,} vertices, which its triangles number from "
            f"{triangles.min()} to {triangles.max():,}, but the data has {vertices:,}. Give the "
            "mesh of that template and hemisphere."
        )
    return points, triangles


def read_maps(sources: Sequence[Any], request: ReadRequest) -> tuple[Array, Geometry, list[int]]:
    """Give a matrix with a row for each point, its geometry, and each source's number of maps."""
    stacks = [_stack(source, f"Image {i + 1}") for i, source in enumerate(sources)]
    for stack in stacks:
        _check_grid(stacks[0], stack)
    geometry = _with_neighbours(stacks[0], request)
    inside = (
        _varying(stacks, request)
        if request.mask is None
        else _masked(request.mask, stacks[0], request)
    )
    places, counts = np.flatnonzero(inside), [stack.size for stack in stacks]
    check_limit(request.path, places.size * sum(counts), "values")
    values = np.empty((places.size, sum(counts)), np.uint8)
    for column, one in enumerate(x for stack in stacks for x in stack.maps()):
        values = values.astype(
            np.result_type(values, one) if column else one.dtype.newbyteorder("="), copy=False
        )
        values[:, column] = one[places]
    _note_zeros(values, geometry, request)
    return values, replace(geometry, places=places), counts


def _with_neighbours(first: _Stack, request: ReadRequest) -> Geometry:
    geometry, connectivity = first.geometry, request.connectivity
    if connectivity not in CONNECTIVITIES:
        raise InputError(f"{setting('connectivity')} must be 6, 18 or 26, not {connectivity!r}.")
    if geometry.is_volume and request.mesh is not None:
        raise InputError(
            f"{first.name} is a volume, which has no mesh. Leave out {setting('mesh')}."
        )
    if not geometry.is_volume and connectivity != 6:
        raise InputError(
            f"A surface's neighbours come from its mesh. Leave out {setting('connectivity')}."
        )
    if request.mesh is None:
        return replace(geometry, connectivity=np.array([int(connectivity)]))
    vertices, triangles = _mesh(request.mesh, int(geometry.shape[0]))
    return replace(geometry, vertices=vertices, triangles=triangles)


def _note_zeros(values: Array, geometry: Geometry, request: ReadRequest) -> None:
    """Many tools write 0 outside a person's own brain."""
    zeros = np.count_nonzero(values == 0, axis=1)
    some = int(np.count_nonzero((zeros > 1) & (zeros < values.shape[1])))
    if values.dtype.kind == "f" and some > 0.01 * len(values):
        request.left_out.append(
            f"At {geometry.counted(some)}, several samples are exactly 0, which counts as a value. "
            "If that means no data, use a mask that all samples cover, or make those values NaN."
        )
