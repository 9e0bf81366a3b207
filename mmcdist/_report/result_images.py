"""A result as NIfTI, GIFTI or MGH images."""

import gzip
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mmcdist._arrays import Array
from mmcdist._core.state import REJECTED, UNDECIDED
from mmcdist._data.geometry import FOLDED_SHAPE, Geometry
from mmcdist._errors import InputError, import_extra
from mmcdist._files import replacing
from mmcdist._report.common import check_result
from mmcdist._report.point_maps import contrast_names, point_maps
from mmcdist._results.result import Result

_NAME = re.compile(r"(.*?)(\.nii(?:\.gz)?|(?:\.func|\.shape)?\.gii|\.mg[hz])", re.IGNORECASE)
KEYS = ("statistic", "effect", "adjusted_p", "decision")
_SINGLE = np.finfo(np.float32)
_LONGEST_NIFTI_1_AXIS = 32_767
_Maker = Callable[[Geometry, Array, str, list[str]], Any]


def to_images(result: Result) -> dict[str, Any]:
    """Turn a result into images on the grid of its data, with that data's affine and header.

    Parameters
    ----------
    result : Result
        Of a test on `read_images`. It may come from a checkpoint alone, by `load`.

    Returns
    -------
    dict of nibabel images
        "statistic" and "effect" are 0 where nothing was tested. "adjusted_p" is 1 there, and is p
        itself, not FSL's 1 − p. "decision" is 1 for rejected, 2 for undecided (borderline) and
        otherwise 0. Several contrasts are an image's volumes or arrays, in their order. The points
        of a cluster have its p-value and decision, and their own statistic and effect.

    See Also
    --------
    write_results : Writes all four, given a name like "results.nii.gz".

    Examples
    --------
    >>> import mmcdist, nibabel, numpy as np
    >>> volumes = np.random.default_rng(0).normal(size=(8, 9, 7, 12))
    >>> volumes[2:4, 2:4, 2:4] += 4
    >>> images = mmcdist.read_images(nibabel.Nifti1Image(volumes, np.eye(4)))
    >>> result = mmcdist.run(mmcdist.OneSample(images), procedure="max-t", seed=1)
    >>> int(np.sum(mmcdist.to_images(result)["decision"].get_fdata() == 1))
    8
    """
    check_result(result)
    return _images(result, _as_nifti if point_maps(result).geometry.is_volume else _as_gifti)


def _images(result: Result, make: _Maker) -> dict[str, Any]:
    maps, names = point_maps(result), contrast_names(result)
    p = np.maximum(np.nan_to_num(maps.adjusted_p, nan=1), _SINGLE.tiny)  # which stays above 0
    decision = (maps.decision == REJECTED) + 2 * (maps.decision == UNDECIDED)
    numbers = (
        np.nan_to_num(x).clip(_SINGLE.min, _SINGLE.max) for x in (maps.statistic, maps.effect, p)
    )
    tables = [*(x.astype(np.float32) for x in numbers), decision.astype(np.uint8)]
    return {
        key: make(maps.geometry, maps.geometry.spread(table, key == "adjusted_p"), key, names)
        for key, table in zip(KEYS, tables, strict=True)
    }


def _nibabel() -> Any:
    return import_extra("nibabel", extra="images", purpose="Making images")


def _as_volumes(geometry: Geometry, values: Array, names: list[str]) -> Array:
    """Give a surface the three axes that FreeSurfer reads, folded as its data was."""
    if not geometry.is_volume:
        shape = geometry.metadata.get(FOLDED_SHAPE, f"{len(values)} 1 1").split()
        values = values.reshape(*map(int, shape), -1, order="F")
    return values if names else values[..., 0]


def _as_mgh(geometry: Geometry, values: Array, key: str, names: list[str]) -> Any:
    """The format has no unit but millimetres."""
    volumes = _as_volumes(geometry, values, names if len(names) > 1 else [])
    return _nibabel().MGHImage(volumes, geometry.affine_in_mm)


def _as_nifti(geometry: Geometry, values: Array, key: str, names: list[str]) -> Any:
    nibabel = _nibabel()
    stored = geometry.header.tobytes() if geometry.is_volume else b""
    volumes = _as_volumes(geometry, values, names)
    is_long = not stored and max(volumes.shape) > _LONGEST_NIFTI_1_AXIS
    is_second = is_long or len(stored) == nibabel.Nifti2Header.sizeof_hdr
    kind = nibabel.Nifti2Image if is_second else nibabel.Nifti1Image
    header = kind.header_class(stored, check=False).as_byteswapped("=") if stored else None
    image = kind(volumes, geometry.affine, header, dtype=values.dtype)
    # These described the input's values.
    image.header.set_intent("p value" if key == "adjusted_p" else "none")
    image.header["cal_min"] = image.header["cal_max"] = 0
    image.header["descrip"] = f"mmcdist {key}"
    return image


def _as_gifti(geometry: Geometry, values: Array, key: str, names: list[str]) -> Any:
    gifti = _nibabel().gifti
    about = {name: text for name, text in geometry.metadata.items() if name != FOLDED_SHAPE}
    arrays = [
        gifti.GiftiDataArray(column.astype(np.float32), meta={"Name": name})
        for column, name in zip(values.T, names or [key], strict=True)
    ]
    return gifti.GiftiImage(meta=gifti.GiftiMetaData(about), darrays=arrays)


def files_for(path: Path) -> dict[str, Path]:
    """Name the images and tables that a name like results.nii.gz stands for; none for any other."""
    if not (name := _NAME.fullmatch(path.name)):
        return {}
    images = {key: path.with_name(f"{name[1]}_{key}{name[2]}") for key in KEYS}
    return images | {
        "table": path.with_name(f"{name[1]}.csv"),
        "regions": path.with_name(f"{name[1]}_regions.csv"),
    }


def check_format(path: Path, geometry: Geometry | None) -> None:
    """Refuse a kind of image that doesn't suit the data."""
    if not geometry:
        raise InputError(f"{path} would be an image, but the data is none. Write .csv instead.")
    make = _maker_for(path)
    if geometry.is_volume and make is _as_gifti:
        raise InputError(f"{path} doesn't suit the data, which is volumes, so write .nii.gz.")
    if not geometry.is_volume and make is _as_nifti and FOLDED_SHAPE not in geometry.metadata:
        raise InputError(
            f"{path} doesn't suit the data, which is a surface, so write .gii or .mgz."
        )


def _maker_for(path: Path) -> _Maker:
    makers = {".gii": _as_gifti, ".mgh": _as_mgh, ".mgz": _as_mgh}
    return makers.get(path.suffix.lower(), _as_nifti)


def write_images(result: Result, files: dict[str, Path]) -> None:
    """Write each whole or not at all."""
    for key, image in _images(result, _maker_for(files[KEYS[0]])).items():
        data = image.to_bytes()
        is_packed = files[key].suffix.lower() in (".gz", ".mgz")
        with replacing(files[key]) as file:
            file.write(gzip.compress(data, 6, mtime=0) if is_packed else data)
