"""The numbers of a Matrix Market file. SciPy's reader crashes the process on some damaged ones."""

from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mmcdist._errors import InputError
from mmcdist._io.limits import check_shape
from mmcdist._io.text import text_lines

_MOST_COMMENTS, _BLOCK = 10_000, 2**20  # lines


def _top(path: Path) -> tuple[list[str], list[int], int]:
    """Give the banner's words, the sizes, and the number of lines up to the entries."""
    with ExitStack() as files:
        lines = islice(text_lines(path, None, files), _MOST_COMMENTS)
        banner = next(lines, "").lower().split()
        filled = ((i, line) for i, line in enumerate(lines, 2) if line.strip()[:1] not in "%")
        skipped, line = next(filled, (0, ""))
    sizes = line.split()
    is_sized = len(sizes) == 2 + ("coordinate" in banner) and all(map(str.isdecimal, sizes))
    if banner[:2] != ["%%matrixmarket", "matrix"] or len(banner) != 5 or not is_sized:
        raise InputError(f"{path} lacks Matrix Market's first line or its sizes. Copy it again.")
    if banner[3] == "complex" or banner[4] != "general":
        raise InputError(f"{path} is {banner[3]} and {banner[4]}. Save it as real and general.")
    return banner, list(map(int, sizes)), skipped


def read_values(path: Path) -> Any:
    """Give a dense or a sparse matrix."""
    banner, (m, n, *stored), skipped = _top(path)
    check_shape(path, (m, n), stored[0] if stored else None)
    count, width = (stored[0], 3 - (banner[3] == "pattern")) if stored else (m * n, 1)
    with path.open("rb") as file:
        packing: Any = "gzip" if file.read(2) == b"\x1f\x8b" else None
    damage = InputError(f"{path} must have {count:,} entries within {m:,} × {n:,}. Copy it again.")
    options = {
        "sep": r"\s+",
        "header": None,
        "dtype": float,
        "skiprows": skipped,
        "na_filter": False,
    }
    if banner[3] == "real" and int(pd.__version__.partition(".")[0]) < 3:
        options["float_precision"] = "round_trip"  # which later versions are by default
    places, values = [], []
    with pd.read_csv(path, compression=packing, chunksize=_BLOCK, **options) as blocks:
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
