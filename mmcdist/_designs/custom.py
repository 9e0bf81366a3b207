"""A test whose exceedances come from a user's function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mmcdist import _checks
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

    def __init__(self, draw: Callable[[int, int, np.random.Generator], Any], m: int) -> None:
        if not callable(draw):
            raise InputError(f"draw must be a function draw(i, n, rng), not {draw!r:.80}.")
        options = {"m": _checks.whole_number("m", m, least=1)}
        self._adopt(DesignSpec(self._kind, options, {}, None, function=draw))

    @classmethod
    def _prepare(cls, spec: DesignSpec) -> RowSurvey[PreparedStatistic]:
        assert spec.function is not None
        return RowSurvey.needless(PreparedStatistic(CustomSampler(spec.function)))

    @classmethod
    def _describe(cls, spec: DesignSpec) -> tuple[str, str]:
        return "a custom Monte Carlo test", ""
