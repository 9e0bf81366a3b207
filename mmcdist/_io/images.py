"""Brain images as the data of a test."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmcdist._arrays import Array
from mmcdist._data.convert import Columns, as_source, is_default
from mmcdist._data.dataset import Dataset
from mmcdist._errors import InputError
from mmcdist._io.formats.image_files import distinct_images, is_image, order_warning, read_maps
from mmcdist._io.formats.image_lists import check_one_each
from mmcdist._io.read import read_dataset
from mmcdist._io.read_request import ReadRequest
from mmcdist._messages import counted, listed

_SHEETS = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")


class Images(Dataset):
    """What `read_images` returns."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of points and of samples."""
        return self.source.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.source.read(np.arange(self.shape[0])).dense(), dtype)

    def __repr__(self) -> str:
        assert self.geometry
        points = self.geometry.counted(self.shape[0])
        return f"<mmcdist images: {points} of {counted(self.n, 'sample')}>"


def read_images(source: Any, mask: Any = None, mesh: Any = None, connectivity: int = 6) -> Images:
    """Read brain images as the data of any test, with a row for each voxel or vertex.

    Parameters
    ----------
    source : path, image, list, Series or DataFrame
        One map for each sample: a 4-D NIfTI, a GIFTI or FreeSurfer file of surface data, a list of
        such files or of nibabel's images, or a sheet with a column of paths. A sheet's other
        columns can then be named, as in ``TwoSample(images, "group")``.
    mask : path, image or array_like, optional
        The points to test, on the images' grid. NaN within it is a missing value. By default, the
        points that are finite in all samples and vary.
    mesh : path, image or pair of arrays, optional
        A surface's vertices and triangles, as a GIFTI or FreeSurfer file.
    connectivity : {6, 18, 26}
        A voxel's neighbours share a face, an edge too, or even just a corner.

    Returns
    -------
    images
        They bring their neighbours to `TFCE` and `ClusterMass`, and their grid to the result.
        ``numpy.asarray(images)`` gives the matrix.

    See Also
    --------
    to_images : Turns a result back into images.

    Examples
    --------
    >>> import mmcdist, nibabel, numpy as np
    >>> volumes = np.random.default_rng(0).normal(size=(8, 9, 7, 12))
    >>> mmcdist.read_images(nibabel.Nifti1Image(volumes, np.eye(4)))
    <mmcdist images: 504 voxels of 12 samples>
    """
    options: dict[str, Any] = {
        "mask": mask,
        "mesh": mesh,
        "connectivity": connectivity,
        "wants_images": True,
    }
    if isinstance(source, str | os.PathLike) and str(source).lower().removesuffix(".gz").endswith(
        _SHEETS
    ):
        return Images(**vars(read_dataset(Path(source).expanduser(), **options)))
    sheet = source if isinstance(source, pd.DataFrame) else None
    source = source if sheet is None else _column_of_paths(sheet)
    is_one = isinstance(source, str | os.PathLike) or not hasattr(source, "__iter__")
    is_one |= hasattr(source, "darrays") or getattr(source, "ndim", 1) > 1
    if not (sources := [source] if is_one else list(source)):
        raise InputError("There are no images to read. Check the pattern that lists their files.")
    sources = sources if isinstance(source, pd.Series) else distinct_images(sources)
    request = ReadRequest(Path("The images"), **options)
    values, geometry, counts = read_maps(sources, request)
    samples = None
    if isinstance(source, pd.Series):
        check_one_each(list(map(str, sources)), counts)
        samples = None if is_default(source.index) else source.index
    table = None if sheet is None else Columns(sheet, "the sheet")
    matrix = as_source(values, "The images", private=True)
    return Images(
        *matrix,
        None,
        samples,
        table,
        "An image",
        left_out=request.left_out,
        geometry=geometry,
        warnings=request.warnings,
        order_warning=order_warning([str(x) for x in sources if isinstance(x, str | os.PathLike)]),
    )


def _column_of_paths(sheet: pd.DataFrame) -> pd.Series:
    found = [name for name, column in sheet.items() if column.map(is_image).any()]
    if len(found) != 1:
        raise InputError(
            f"The sheet needs one column of images' paths, but has {listed(found)}. Pass that "
            "column."
        )
    return sheet[found[0]]
