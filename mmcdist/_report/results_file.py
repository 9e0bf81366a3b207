"""Writes a result's table, piece by piece."""

import os
from pathlib import Path

from mmcdist._data.geometry import Geometry
from mmcdist._io import check_writable, write_table
from mmcdist._report.common import check_result
from mmcdist._report.point_maps import regions
from mmcdist._report.result_images import check_format, files_for, write_images
from mmcdist._results.result import Result
from mmcdist._results.table import frames

_ROWS_AT_ONCE = 100_000


def write_results(result: Result, path: str | os.PathLike[str]) -> None:
    """Write the table of `Result.to_frame` to a file, without holding it whole.

    Parameters
    ----------
    result : Result
        From `run`, `resume` or `load`.
    path : path
        Its extension chooses the format: .csv, .tsv (either with .gz), .xlsx or .parquet. A file
        is replaced whole or not at all. For a test of images, NAME.nii.gz, .nii, .gii or .mgz
        writes each of `to_images` as NAME_statistic.nii.gz and so on, the table as NAME.csv,
        and the peaks and sizes of the rejected regions as NAME_regions.csv.

    See Also
    --------
    write_report : Writes a web page.

    Examples
    --------
    >>> import mmcdist
    >>> result = mmcdist.run(mmcdist.Bernoulli([0.001, 0.5]), seed=1)
    >>> mmcdist.write_results(result, "results.csv")
    """
    check_result(result)
    m = result._description.m
    check_results_path(Path(path), m, Geometry.among(result._description.details))
    if files := files_for(Path(path)):
        write_images(result, files)
        write_table([regions(result)], files["regions"])
        path = files["table"]
    parts = (slice(first, min(first + _ROWS_AT_ONCE, m)) for first in range(0, m, _ROWS_AT_ONCE))
    write_table(frames(result._outcome, parts), Path(path))


def check_results_path(path: Path, rows: int, geometry: Geometry | None) -> None:
    """Raise now if `write_results` would fail."""
    if files := files_for(path):
        check_format(path, geometry)
    check_writable(files.get("table", path), rows=rows)
