"""GIFTI, and FreeSurfer's own formats: values at vertices, labels and meshes."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._errors import InputError
from mmcdist._io.formats.image_names import MESH_MARK, freesurfer_mark, has_image_extension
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
from mmcdist._io.read_request import ReadRequest
from mmcdist._messages import counted, setting

# NIfTI's codes for what an array holds.
_LABELS = 1002
_NODE_INDEX = 2002
_MESH_INTENTS = (1008, 1009)  # points, triangles
_VECTOR_INTENTS = (1006, 1007, 2003, 2004)  # displacements, normals, RGB, RGBA
_MORPH_HEADER = 15  # bytes


class Mesh(NamedTuple):
    """A surface's vertices and triangles."""

    name: str
    vertices: Floats
    triangles: Ints
    structures: frozenset[str]


def _structures(image: Any) -> frozenset[str]:
    """Workbench names the structure for the whole file, and FreeSurfer for each array."""
    parts = [image, *image.darrays]
    return frozenset(filter(None, (x.meta.get("AnatomicalStructurePrimary") for x in parts)))


def _is_measure(array: Any) -> bool:
    is_vector = array.intent in _VECTOR_INTENTS and array.data.size > len(array.data)
    return array.intent != _LABELS and not is_vector


def gifti_stack(image: Any, name: str, request: ReadRequest, *, is_mask: bool) -> Stack:
    """Take those of a GIFTI's arrays that are maps. Labels can only be a mask."""
    if any(not np.ndim(x.data) or not len(x.data) for x in image.darrays):
        raise InputError(f"{name} has an array with no values. Save or copy it again.")
    arrays = [x for x in image.darrays if x.intent not in (*_MESH_INTENTS, _NODE_INDEX)]
    maps = [x.data for x in arrays if is_mask or _is_measure(x)]
    if arrays and not maps:
        raise InputError(
            f"{name} holds labels, colours or vectors, and no measurements. Give the .func.gii or "
            f".shape.gii as the data. Labels can be the {setting('mask')}."
        )
    if len({len(values) for values in maps}) != 1:
        raise InputError(
            f"{name} holds no values for the vertices of one surface. If it is the surface itself, "
            f"give it as {setting('mesh')}, with the .func.gii or .shape.gii as the data."
        )
    note = "Left out the GIFTI arrays of labels, colours or vectors, which are no samples."
    if len(maps) < len(arrays) and note not in request.left_out:
        request.left_out.append(note)
    stack = surface_stack(np.hstack([x.reshape(len(x), -1) for x in maps]), name, image.meta)
    stack = stack._replace(structures=_structures(image))
    indices = [x.data.ravel() for x in image.darrays if x.intent == _NODE_INDEX]
    if not indices:
        return stack
    are_alike = all(np.array_equal(x, indices[0]) for x in indices)
    if not are_alike or not np.unique(indices[0]).size == indices[0].size == stack.points:
        raise InputError(
            f"The NODE_INDEX of {name} doesn't give each of its {stack.points:,} rows a vertex of "
            "its own. Save it with a value for every vertex."
        )
    return _at_vertices(stack, indices[0])


def morph_stack(path: Path) -> Stack:
    """Read one person's thickness, curvature or the like."""
    with path.open("rb") as file:
        count = int.from_bytes(file.read(_MORPH_HEADER)[3:7])
    needed = _MORPH_HEADER + 4 * count
    check_length(path, path.stat().st_size, needed, counted(count, "vertex", "vertices"))
    return surface_stack(import_nibabel().freesurfer.read_morph_data(path)[:, None], str(path))


def label_stack(path: Path) -> Stack:
    """Read a .label as a map with 1 at its vertices. nibabel wouldn't check their number."""
    rows = [line.split() for line in path.read_bytes().splitlines()[1:] if line.strip()]
    numbers = np.array([int(row[0]) for row in rows], np.int64)
    if not numbers.size or numbers[0] != numbers.size - 1:
        raise InputError(
            f"{path} doesn't list as many vertices as its second line says. It is cut short or "
            "damaged. Save or copy it again."
        )
    vertices = np.unique(numbers[1:])
    return _at_vertices(surface_stack(np.ones((vertices.size, 1)), str(path)), vertices)


def _at_vertices(stack: Stack, vertices: Array) -> Stack:
    if vertices.min() < 0 or (vertices % 1).any():
        raise InputError(
            f"{stack.name} lists points that are no vertices, as a label of a volume does. Give "
            "an image with a value for every point."
        )
    check_limit(Path(stack.name), int(vertices.max()), "rows or columns")
    return stack._replace(listed_vertices=vertices.astype(np.int64))


def on_whole_surface(stack: Stack, count: int) -> Stack:
    """Put the values of listed vertices in their places among `count`, with NaN elsewhere."""
    if (vertices := stack.listed_vertices) is None:
        return stack
    if vertices.max() >= count:
        raise InputError(
            f"{stack.name} lists the vertex {vertices.max():,}, but the surface has {count:,}, "
            "numbered from 0. Give files of one template and hemisphere."
        )

    def maps() -> Iterator[Array]:
        for one in stack.maps():
            whole = np.full(count, np.nan, np.result_type(one, np.float32))
            whole[vertices] = one
            yield whole

    geometry = surface_geometry(count, stack.geometry.metadata)
    return stack._replace(geometry=geometry, maps=maps, listed_vertices=None)


def _load_mesh(path: Path) -> Any:
    nibabel = import_nibabel()
    with reading(path):
        if freesurfer_mark(path) == MESH_MARK:
            with path.open("rb") as file:
                start = len(file.readline() + file.readline())
                counts = [int.from_bytes(file.read(4)) for _ in range(2)]
            claim = "{:,} vertices and {:,} triangles".format(*counts)
            check_length(path, path.stat().st_size, start + 8 + 12 * sum(counts), claim)
    with parsing(path):
        is_gifti = has_image_extension(path)
        return nibabel.load(path) if is_gifti else nibabel.freesurfer.read_geometry(path)


def read_mesh(mesh: Any) -> Mesh:
    """Take a file, an image, nilearn's mesh or a pair of arrays."""
    name = "The mesh"
    structures = frozenset[str]()
    if isinstance(mesh, str | os.PathLike):
        name = str(path := Path(mesh).expanduser())
        mesh = _load_mesh(path)
    if hasattr(mesh, "darrays"):
        structures = _structures(mesh)
        mesh = [x.data for intent in _MESH_INTENTS for x in mesh.darrays if x.intent == intent]
    parts = [mesh.coordinates, mesh.faces] if hasattr(mesh, "faces") else mesh
    is_pair = isinstance(parts, list | tuple) and [np.shape(x)[1:] for x in parts] == [(3,), (3,)]
    if not (is_pair and all(map(len, parts))):
        raise InputError(
            f"{name} holds no vertices and triangles. Give a .surf.gii, or a FreeSurfer surface "
            "such as lh.white."
        )
    return Mesh(name, np.array(parts[0], float), np.array(parts[1], np.int64), structures)
