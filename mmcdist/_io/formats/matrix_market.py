"""The numbers of a Matrix Market file. SciPy's reader crashes the process on some damaged ones."""

import codecs
import gzip
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
from scipy import sparse

from mmcdist._errors import InputError
from mmcdist._io.limits import LIMITS, check_limit, check_shape

_BLOCK = 2**20  # lines
_ENCODING = "latin-1"  # in which any byte may be in a comment


def read_values(path: Path) -> Any:
    """Give a dense or a sparse matrix."""
    with path.open("rb") as start:
        opener: Any = gzip.open if start.read(2) == b"\x1f\x8b" else open
    with opener(path, "rt", encoding=_ENCODING) as file:
        return _entries(path, file, *_top(path, file))


def _lines(path: Path, file: TextIO) -> Iterator[str]:
    size = 0
    while line := file.readline(LIMITS["characters in a line"] + 1):
        check_limit(path, len(line), "characters in a line")
        check_limit(path, size := size + len(line), "bytes of text")
        yield line


def _top(path: Path, file: TextIO) -> tuple[list[str], list[int]]:
    """Read up to the entries, so that pandas sees no comment. Give the banner and the sizes."""
    lines = _lines(path, file)
    banner = next(lines, "").removeprefix(codecs.BOM_UTF8.decode(_ENCODING)).lower().split()
    line = next((line for line in lines if line.strip()[:1] not in "%"), "")
    sizes = line.split()
    is_sized = len(sizes) == 2 + ("coordinate" in banner) and all(map(str.isdecimal, sizes))
    if banner[:2] != ["%%matrixmarket", "matrix"] or len(banner) != 5 or not is_sized:
        raise InputError(f"{path} lacks Matrix Market's first line or its sizes. Copy it again.")
    if banner[3] == "complex" or banner[4] != "general":
        raise InputError(f"{path} is {banner[3]} and {banner[4]}. Save it as real and general.")
    return banner, list(map(int, sizes))


def _entries(path: Path, file: TextIO, banner: list[str], sizes: list[int]) -> Any:
    m, n, *stored = sizes
    check_shape(path, (m, n), stored[0] if stored else None)
    count, width = (stored[0], 3 - (banner[3] == "pattern")) if stored else (m * n, 1)
    damage = InputError(f"{path} must have {count:,} entries within {m:,} × {n:,}. Copy it again.")
    options = {"sep": r"\s+", "header": None, "dtype": float, "na_filter": False}
    if banner[3] == "real" and int(pd.__version__.partition(".")[0]) < 3:
        options["float_precision"] = "round_trip"  # which later versions are by default
    places, values = [], []
    with pd.read_csv(file, chunksize=_BLOCK, **options) as blocks:
        for block in map(np.asarray, blocks):
            count -= len(block)
            own = block[:, : 2 * bool(stored)]
            if count < 0 or block.shape[1] != width:
                raise damage
            if stored and not ((own >= 1) & (own <= (m, n)) & (own % 1 == 0)).all():
                raise damage
            places.append(own.astype(np.int32) - 1)
            values.append(np.ones(len(block)) if width == 2 else block[:, -1].copy())
    if count:
        raise damage
    if not stored:
        return np.concatenate(values).reshape(n, m).T
    return sparse.csr_array((np.concatenate(values), tuple(np.concatenate(places).T)), (m, n))
