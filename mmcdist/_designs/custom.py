"""A test whose exceedances come from a user's function."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from mmcdist import _checks
from mmcdist._arrays import Array
from mmcdist._data.design_spec import DesignSpec
from mmcdist._designs.design import Test
from mmcdist._errors import InputError
from mmcdist._model.row_survey import RowSurvey
from mmcdist._samplers.calls.custom_calls import CustomSampler
from mmcdist._statistics.prepared import PreparedStatistic


class Custom(Test):
    """Any Monte Carlo test that you can sample yourself.

    Parameters
    ----------
    draw : callable
        ``draw(i, n, rng)`` returns how many of `n` independent resamples of hypothesis `i` are
        at least as extreme as its observed statistic. It must take all of its randomness from
        the `numpy.random.Generator` `rng`, and may be called from several threads at once.
    m : int
        The number of hypotheses.
    names : sequence, optional
        A name for each, for the table and for messages. `draw` still gets their numbers.

    See Also
    --------
    Joint : One resample for all hypotheses.
    Controller : For resamples that are drawn elsewhere.

    Notes
    -----
    A call asks for all of a round's resamples, or for at least 1,000 of them. The first round has
    12, unless you raise `first_batch`.

    References
    ----------
    Gandy, A. and Hahn, G. (2014). MMCTest – a safe algorithm for implementing multiple Monte Carlo
    tests. Scandinavian Journal of Statistics 41, 1083–1101.

    Examples
    --------
    >>> import mmcdist
    >>> observed = [0.3, 3.5, 1.0]
    >>> def draw(i, n, rng):
    ...     return (rng.standard_normal(n) >= observed[i]).sum()
    >>> mmcdist.run(mmcdist.Custom(draw, 3), seed=1).rejected
    array([1])
    """

    _kind = "custom"

    def __init__(
        self, draw: Callable[[int, int, np.random.Generator], Any], m: int, names: Any = None
    ) -> None:
        if not callable(draw):
            raise InputError(f"draw must be a function draw(i, n, rng), not {draw!r:.80}.")
        options = {"m": _checks.whole_number("m", m, least=1)}
        labels = None if names is None else _checked_names(names, options["m"])
        self._adopt(DesignSpec(self._kind, options, {}, labels, function=draw))

    @classmethod
    def _prepare(cls, spec: DesignSpec) -> RowSurvey[PreparedStatistic]:
        assert spec.function is not None
        return RowSurvey.needless(PreparedStatistic(CustomSampler(spec.function)))

    @classmethod
    def _describe(cls, spec: DesignSpec) -> tuple[str, str]:
        return "a custom Monte Carlo test", ""


def _checked_names(names: Any, m: int) -> Array:
    is_ordered = isinstance(names, Iterable) and not isinstance(
        names, str | bytes | set | frozenset
    )
    if not is_ordered or len(names := list(names)) != m:
        raise InputError(f"names must list the {m:,} hypotheses in order, not be {names!r:.80}.")
    return pd.Index(names, tupleize_cols=False).to_numpy(object, copy=True)
