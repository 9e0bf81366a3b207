"""Joins images, with their mask and their mesh, into one matrix."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mmcdist._arrays import Array, Ints, Mask
from mmcdist._data.geometry import CONNECTIVITIES, Geometry
from mmcdist._errors import InputError
from mmcdist._io.formats import hemispheres, image_names, surface_files, volume_files
from mmcdist._io.formats.image_names import distinct_images, is_image, order_warning
from mmcdist._io.formats.image_stack import Stack, import_nibabel, parsing
from mmcdist._io.formats.repeated_images import RepeatedMaps
from mmcdist._io.formats.surface_files import Mesh
from mmcdist._io.limits import check_limit
from mmcdist._io.opening import reading
from mmcdist._io.read_request import ReadRequest
from mmcdist._messages import setting

__all__ = ["distinct_images", "is_image", "order_warning", "read_maps"]

_BRAIN_WIDTHS = (0.5, 2000)  # mm; a mesh outside these is in other units
_FOLDED_ASPECT = 100  # no slice through a brain is that many times as long as it is wide


def read_maps(sources: Sequence[Any], request: ReadRequest) -> tuple[Array, Geometry, list[int]]:
    """Give a matrix with a row for each point, its geometry, and each source's number of maps."""
    stacks = [_stack(source, f"Image {i + 1}", request) for i, source in enumerate(sources)]
    mesh = None if request.mesh is None else surface_files.read_mesh(request.mesh)
    is_file = request.mask is not None and not isinstance(request.mask, np.ndarray | list)
    masks = [_stack(request.mask, "The mask", request, is_mask=True)] if is_file else []
    if vertices := _vertex_count(stacks, masks, mesh, request):
        stacks = [_on_surface(stack, vertices) for stack in stacks]
        masks = [_on_surface(mask, vertices) for mask in masks]
    hemispheres.check_one_side(stacks, request)
    _check_grids([*stacks, *masks], request)
    geometry = _with_neighbours(stacks[0], mesh, request)
    if mesh:
        hemispheres.check_same_side(stacks, mesh, "mesh", request)
    if masks:
        hemispheres.check_same_side(stacks, masks[0], "mask", request)
    inside = (
        _varying(stacks, request) if request.mask is None else _masked(masks, geometry, request)
    )
    places = np.flatnonzero(inside)
    values = _matrix(stacks, places, request)
    _note_zeros(values, geometry, request)
    return values, replace(geometry, places=places), [stack.size for stack in stacks]


def _stack(source: Any, name: str, request: ReadRequest, *, is_mask: bool = False) -> Stack:
    if isinstance(source, str | os.PathLike):
        with reading(path := Path(source).expanduser()):
            return _stack_of_file(path, request, is_mask=is_mask)
    file = source.get_filename() if hasattr(source, "get_filename") else None
    return _stack_of_image(source, file or name, None, request, is_mask=is_mask)


def _stack_of_file(path: Path, request: ReadRequest, *, is_mask: bool) -> Stack:
    mark = None if image_names.has_image_extension(path) else image_names.freesurfer_mark(path)
    if mark == image_names.MORPH_MARK:
        return surface_files.morph_stack(path)
    if mark == image_names.MESH_MARK:
        raise InputError(f"{path} is a surface, and holds no values. Give it as {setting('mesh')}.")
    if path.suffix.lower() == ".label":
        if not is_mask:
            raise InputError(f"{path} only lists vertices. Give it as {setting('mask')}.")
        return surface_files.label_stack(path)
    if path.suffix.lower() == ".annot":
        raise InputError(
            f"{path} is an atlas. Give the .label of the part to test as {setting('mask')}."
        )
    nibabel = import_nibabel()
    with parsing(path):
        image = nibabel.load(path)
    return _stack_of_image(image, str(path), path, request, is_mask=is_mask)


def _stack_of_image(
    image: Any, name: str, path: Path | None, request: ReadRequest, *, is_mask: bool
) -> Stack:
    if hasattr(image, "darrays"):
        return surface_files.gifti_stack(image, name, request, is_mask=is_mask)
    if not (hasattr(image, "dataobj") and hasattr(image, "affine")):
        raise InputError(
            f"{name} is a {type(image).__name__}, and must be a NIfTI, GIFTI or FreeSurfer image, "
            "or its path. Split a CIFTI file with wb_command -cifti-separate, and make an image "
            "of an array with nibabel.Nifti1Image(array, affine)."
        )
    return volume_files.volume_stack(image, name, path)


def _vertex_count(
    stacks: list[Stack], masks: list[Stack], mesh: Mesh | None, request: ReadRequest
) -> int | None:
    """Give the size of the surface, if any of the files shows that the data lies on one."""
    first = stacks[0]
    surfaces = [x for x in [*stacks, *masks] if not x.geometry.is_volume]
    if not (mesh or surfaces):
        shape = first.geometry.shape
        if volume_files.may_be_folded(first) and shape[0] > _FOLDED_ASPECT * shape[2]:
            request.warnings.append(
                f"{first.name} was read as a volume, but its shape {tuple(shape.tolist())} is that "
                f"of a surface that FreeSurfer folded. If it is one, give its {setting('mesh')}, "
                "or its points have the wrong neighbours and coordinates."
            )
        return None
    if first.geometry.is_volume and not volume_files.may_be_folded(first):
        if mesh:
            return None
        raise InputError(
            f"{first.name} is a volume, but {surfaces[0].name} is of a surface. Give files of one "
            "kind."
        )
    counts = [x.points for x in stacks if x.listed_vertices is None]
    counts += [len(mesh.vertices)] if mesh else []
    counts += [x.points for x in masks if x.listed_vertices is None]
    counts += [np.size(request.mask)] if request.mask is not None and not masks else []
    if counts:
        return counts[0]
    count = 1 + max(int(x.listed_vertices.max()) for x in surfaces if x.listed_vertices is not None)
    if count > first.points:
        request.left_out.append(
            f"{first.name} holds only some vertices, so images of the results end at vertex "
            f"{count - 1:,}. For the whole surface, give its {setting('mesh')}."
        )
    return count


def _on_surface(stack: Stack, vertices: int) -> Stack:
    if volume_files.may_be_folded(stack):
        return volume_files.unfolded(stack)
    return surface_files.on_whole_surface(stack, vertices)


def _grid(stack: Stack) -> str:
    geometry = stack.geometry
    if not geometry.is_volume:
        return f"{stack.name} has {stack.points:,} vertices"
    affine = (geometry.affine[:3].round(4) + 0.0).tolist()
    unit = f" in {geometry.unit.name}" * (geometry.unit.in_mm != 1)
    return (
        f"{stack.name} has the shape {tuple(geometry.shape.tolist())} and the affine {affine}{unit}"
    )


def _check_grids(stacks: Sequence[Stack], request: ReadRequest) -> None:
    first = stacks[0]
    for other in stacks:
        if not first.geometry.has_grid_of(other.geometry):
            remedy = (
                "Resample one to the other, as with nilearn.image.resample_to_img, and for a mask "
                "by the nearest neighbour."
                if first.geometry.is_volume
                else "Give files of one template and hemisphere."
            )
            raise InputError(f"The grids differ: {_grid(first)}, but {_grid(other)}. {remedy}")
    stated = [x for x in stacks if x.geometry.unit.is_stated]
    if odd := next((x for x in stated if not first.geometry.lies_at(x.geometry)), None):
        request.warnings.append(
            f"{first.name} and {odd.name} have the same affine, but in {first.geometry.unit.name} "
            f"and in {odd.geometry.unit.name}. Coordinates and volumes go by the first. Correct "
            "the wrong one, with nibabel's header.set_xyzt_units."
        )


def _with_neighbours(first: Stack, mesh: Mesh | None, request: ReadRequest) -> Geometry:
    geometry = first.geometry
    connectivity = request.connectivity
    if connectivity not in CONNECTIVITIES:
        raise InputError(f"{setting('connectivity')} must be 6, 18 or 26, not {connectivity!r}.")
    if geometry.is_volume and mesh:
        raise InputError(
            f"{first.name} is a volume, which has no mesh. Leave out {setting('mesh')}."
        )
    if not geometry.is_volume and connectivity != 6:
        raise InputError(
            f"A surface's neighbours come from its mesh. Leave out {setting('connectivity')}."
        )
    if not mesh:
        return replace(geometry, connectivity=np.array([int(connectivity)]))
    lowest = mesh.triangles.min()
    highest = mesh.triangles.max()
    if len(mesh.vertices) != first.points or not 0 <= lowest <= highest < first.points:
        raise InputError(
            f"{mesh.name} has {len(mesh.vertices):,} vertices, which its triangles number from "
            f"{lowest} to {highest:,}, but the data has {first.points:,}. Give the mesh of that "
            "template and hemisphere."
        )
    width = np.ptp(mesh.vertices, axis=0).max()
    if 0 < width < _BRAIN_WIDTHS[0] or width > _BRAIN_WIDTHS[1]:
        request.left_out.append(
            f"{mesh.name} is {width:.3g} units across, which were taken as millimetres. If they "
            "are metres or microns, so are the results' coordinates and areas."
        )
    return replace(geometry, vertices=mesh.vertices, triangles=mesh.triangles)


def _masked(masks: list[Stack], geometry: Geometry, request: ReadRequest) -> Mask:
    """The mask is the request's array, unless it was read as a stack."""
    if not masks:
        if (shape := tuple(geometry.shape.tolist())) != np.shape(request.mask):
            raise InputError(
                f"mask must have the images' shape, {shape}, not {np.shape(request.mask)}."
            )
        values = np.ravel(request.mask)
    elif masks[0].size != 1:
        raise InputError(f"{masks[0].name} has {masks[0].size} maps, and a mask is one.")
    else:
        [values] = masks[0].maps()
    if not (inside := np.nan_to_num(values) != 0).any():
        raise InputError("The mask holds no point. Mark the points to test with 1.")
    if (values[inside] % 1).any():
        request.left_out.append(
            "The mask holds fractions, and every point that isn't 0 was used. If those are "
            "probabilities, threshold it first."
        )
    return np.asarray(inside)


def _varying(stacks: Sequence[Stack], request: ReadRequest) -> Mask:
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


def _matrix(stacks: Sequence[Stack], places: Ints, request: ReadRequest) -> Array:
    samples = sum(stack.size for stack in stacks)
    check_limit(request.path, places.size * samples, "values")
    values = np.empty((places.size, samples), np.uint8)
    repeats = RepeatedMaps(places)
    maps = ((stack, index, one) for stack in stacks for index, one in enumerate(stack.maps()))
    for column, (stack, index, one) in enumerate(maps):
        values = values.astype(
            np.result_type(values, one) if column else one.dtype.newbyteorder("="), copy=False
        )
        values[:, column] = one[places]
        repeats.add(stack, index, one)
    request.warnings += repeats.warnings()
    return values


def _note_zeros(values: Array, geometry: Geometry, request: ReadRequest) -> None:
    """Many tools write 0 outside a person's own brain."""
    zeros = np.count_nonzero(values == 0, axis=1)
    some = int(np.count_nonzero((zeros > 1) & (zeros < values.shape[1])))
    if values.dtype.kind == "f" and some > 0.01 * len(values):
        request.left_out.append(
            f"At {geometry.counted(some)}, several samples are exactly 0, which counts as a value. "
            "If that means no data, use a mask that all samples cover, or make those values NaN."
        )
