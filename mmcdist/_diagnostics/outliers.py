"""Values that span more digits than a map's statistics keep."""

import numpy as np

from mmcdist._arrays import Array
from mmcdist._data.sources import DenseSource, RowSource
from mmcdist._kernels.grids import DOUBLE
from mmcdist._messages import counted, listed
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.row_survey import RowSurvey
from mmcdist._model.scoring import Scores


def wide_rows(matrix: RowSource, bits: int) -> RowSurvey[Array]:
    """Mark the rows in which a huge value leaves the others only their last digits."""
    found = Scores(matrix, bits).survey(lambda tile: {"wide": tile.is_wide(squared=False)})
    return found.then(lambda found: found["wide"])


def of_map(frame: ModelFrame, is_wide: Array, names: Array | None) -> list[str]:
    """Warn of ties that may be false. `is_wide` marks the matrix's rows."""
    rows, places = np.flatnonzero(is_wide), []
    if rows.size:
        places.append(
            f"{counted(rows.size, 'row')} ({listed(rows if names is None else names[rows], 3)})"
        )
    for name, columns in (
        ("the trait", frame.tested_columns),
        ("a covariate", frame.nuisance_columns),
    ):
        source = DenseSource(columns, private=True)
        if columns.size and wide_rows(source, DOUBLE).run(len(columns)).any():
            places.append(name)
    if not places:
        return []
    return [
        f"In {' and in '.join(places)}, some values are over 1e8 times as far out as the others. "
        "This test compares its statistics to about 11 digits, so it may see false ties, and give "
        "p-values that are too large. If those values stand for missing ones, make them NaN, and "
        "otherwise use ranks."
    ]
