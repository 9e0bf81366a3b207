"""Joins several tests of the same rows into one family, contrast by contrast."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from mmcdist._core.description import GroupTable
from mmcdist._errors import InputError
from mmcdist._model.row_survey import RowSurvey, together
from mmcdist._samplers.routed import StackedSampler
from mmcdist._samplers.sampler import RowFailure
from mmcdist._statistics.prepared import PreparedStatistic


def as_family(
    contrasts: Iterable[tuple[str, Any]],
    prepare: Callable[[Any], RowSurvey[PreparedStatistic]],
    m: int,
) -> RowSurvey[PreparedStatistic]:
    """Prepare each named contrast, for `m` hypotheses in all. An error names its contrast."""
    parts = []
    for name, contrast in contrasts:
        with _naming(name):
            parts.append(prepare(contrast).within(partial(_naming, name)))
    return together(parts).then(partial(_stacked, length=m // len(parts)))


@contextmanager
def _naming(contrast: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In the contrast {contrast}: {error}") from None
    except RowFailure as failure:
        row, problem = failure.args
        failure.args = (row, f"in the contrast {contrast}, {problem}")
        raise


def _stacked(parts: list[PreparedStatistic], length: int) -> PreparedStatistic:
    def joined(arrays: list[Any]) -> Any:
        return None if any(array is None for array in arrays) else np.concatenate(arrays)

    reasons, none = dict.fromkeys(r for part in parts for r in part.skips), np.zeros(length, bool)
    tables = [part.groups for part in parts if part.groups]
    columns = {name: joined([getattr(t, name) for t in tables]) for name in GroupTable._fields[1:]}
    return PreparedStatistic(
        StackedSampler([part.sampler for part in parts], length),
        joined([part.statistic for part in parts]),
        joined([part.effect for part in parts]),
        {reason: joined([part.skips.get(reason, none) for part in parts]) for reason in reasons},
        joined([part.smallest_p for part in parts]),
        list(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        GroupTable(tables[0].names, **columns),
        max((part.lazy_parts for part in parts), key=len),
        columns={name: joined([part.columns[name] for part in parts]) for name in parts[0].columns},
    )
