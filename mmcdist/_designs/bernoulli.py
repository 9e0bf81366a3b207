"""A test with no data, whose exceedances come from known probabilities."""

from typing import Any

import numpy as np
import pandas as pd

from mmcdist._data.containers import familiar, unmasked
from mmcdist._data.convert import labels_of
from mmcdist._data.design_spec import DesignSpec
from mmcdist._designs.design import Test
from mmcdist._errors import InputError
from mmcdist._messages import hypothesis_name
from mmcdist._model.row_survey import RowSurvey
from mmcdist._samplers.bernoulli_draws import BernoulliSampler
from mmcdist._statistics.prepared import PreparedStatistic


class Bernoulli(Test):
    """Hypotheses whose ideal p-values are known, for simulations.

    Parameters
    ----------
    p : array_like or Series
        The ideal p-values. A resample is an exceedance with that probability.

    See Also
    --------
    naive, mcfdr : Other methods to compare with.

    References
    ----------
    Gandy, A. and Hahn, G. (2014). MMCTest – a safe algorithm for implementing multiple Monte Carlo
    tests. Scandinavian Journal of Statistics 41, 1083–1101.

    Examples
    --------
    >>> import mmcdist
    >>> result = mmcdist.run(mmcdist.Bernoulli([0.001, 0.02, 0.6]), seed=1)
    >>> result.rejected
    array([0, 1])
    """

    _kind = "bernoulli"

    def __init__(self, p: Any) -> None:
        p = familiar(p, "p")
        try:
            values = np.array(unmasked(p), float, ndmin=1)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"p must hold numbers from 0 to 1: {error}.") from None
        if values.ndim != 1 or not values.size:
            raise InputError(
                f"p must list one p-value per hypothesis, not have shape {values.shape}."
            )
        labels = labels_of(p.index) if isinstance(p, pd.Series) else None
        if (bad := np.flatnonzero(~((values >= 0) & (values <= 1)))).size:
            name = hypothesis_name(labels, int(bad[0]))
            raise InputError(f"p must be from 0 to 1, but is {values[bad[0]]} for {name}.")
        self._adopt(DesignSpec(self._kind, {"m": values.size}, {"p": values}, labels))

    @classmethod
    def _prepare(cls, spec: DesignSpec) -> RowSurvey[PreparedStatistic]:
        return RowSurvey.needless(PreparedStatistic(BernoulliSampler(spec.arrays["p"])))

    @classmethod
    def _describe(cls, spec: DesignSpec) -> tuple[str, str]:
        return "Bernoulli draws from a given p-value", ""
