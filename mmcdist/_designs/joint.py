"""A test whose resamples come from a user's function, for many hypotheses at once."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mmcdist import _checks
from mmcdist._arrays import EPS, Ints, sided
from mmcdist._data.containers import familiar
from mmcdist._data.convert import as_vector, labels_of
from mmcdist._data.design_spec import DesignSpec
from mmcdist._designs.design import SIDE_WORDS, PreparedDesign, Test
from mmcdist._errors import InputError
from mmcdist._model.model_frame import SIGNS
from mmcdist._model.row_survey import RowSurvey
from mmcdist._samplers.calls import joint_ties
from mmcdist._samplers.calls.joint_calls import JointCallSampler
from mmcdist._samplers.maps.max_t import Steps
from mmcdist._statistics.prepared import PreparedStatistic

_LOW_PRECISION = (
    "The statistics had less than double precision, so their ties were judged from a few "
    "resamples. A ratio of differences of far larger terms can hide a tie, and needs float64."
)


class Joint(Test):
    """Any resampling test in which one resample serves many hypotheses.

    Unlike with `Custom`, work that they share is done once, and ``procedure="max-t"`` is possible.
    That takes the statistics as they are, so put them on one scale first.

    Parameters
    ----------
    observed : array_like or Series
        Each hypothesis's statistic. One that is NaN or infinite is skipped, but under max-T its
        resamples still enter the maximum.
    simulate : callable
        ``simulate(rng, rows)`` draws one resample under the null, and returns its statistics for
        the hypotheses whose numbers are in `rows`. It must take all of its randomness from the
        `numpy.random.Generator` `rng`, and may be called from several threads at once. A
        statistic that differs from the observed one by rounding ties with it, and so does NaN.
    alternative : {"greater", "less", "two-sided"}
        Which statistics are extreme. "two-sided" takes their sizes, so they must be centred on 0.

    See Also
    --------
    Custom : Draws for one hypothesis at a time.
    Controller : For resamples that are drawn elsewhere.

    References
    ----------
    Gandy, A. and Hahn, G. (2014). MMCTest – a safe algorithm for implementing multiple Monte Carlo
    tests. Scandinavian Journal of Statistics 41, 1083–1101.

    Examples
    --------
    >>> import mmcdist
    >>> def simulate(rng, rows):
    ...     return rng.standard_normal(3)[rows]
    >>> mmcdist.run(mmcdist.Joint([0.3, 3.5, 1.0], simulate), seed=1).rejected
    array([1])
    """

    _kind, _has_own_maxima = "joint", True

    def __init__(
        self,
        observed: Any,
        simulate: Callable[[np.random.Generator, Ints], Any],
        alternative: str = "greater",
    ) -> None:
        options: dict[str, Any] = {"alternative": _checks.choice("alternative", alternative, SIGNS)}
        if not callable(simulate):
            raise InputError(
                f"simulate must be a function simulate(rng, rows), not {simulate!r:.80}."
            )
        observed = familiar(observed, "observed")
        values, eps = as_vector(observed, "observed", finite=False)
        labels = labels_of(observed.index) if isinstance(observed, pd.Series) else None
        options |= {"m": values.size, "eps": eps}
        self._adopt(
            DesignSpec(self._kind, options, {"observed": values}, labels, function=simulate)
        )

    @classmethod
    def _prepare(cls, spec: DesignSpec) -> RowSurvey[PreparedStatistic]:
        assert spec.function is not None
        observed, sign = spec.arrays["observed"], SIGNS[spec.options["alternative"]]
        tested = np.flatnonzero(np.isfinite(observed))
        cutoffs, how = sided(observed, sign).copy(), ""
        if tested.size:
            rounding = joint_ties.measure(observed, tested, spec.options["eps"], spec.function)
            cutoffs[tested] -= rounding.tolerance
            how = _LOW_PRECISION * (rounding.eps > EPS)
        skips = {"the statistic is not finite": ~np.isfinite(observed)}
        sampler = JointCallSampler(spec.function, sign, cutoffs)
        return RowSurvey.needless(PreparedStatistic(sampler, observed, None, skips, samples=how))

    @classmethod
    def _for_max_t(
        cls, design: PreparedDesign, tested: Ints, *, step_down: bool
    ) -> tuple[PreparedDesign, Steps]:
        """Its statistics are taken as they are."""
        assert isinstance(design.sampler, JointCallSampler)
        observed = design.spec.arrays["observed"][tested]
        sampler, steps = design.sampler.of_maxima(tested, observed, step_down=step_down)
        return replace(design, sampler=sampler), steps

    @classmethod
    def _describe(cls, spec: DesignSpec) -> tuple[str, str]:
        side = SIDE_WORDS[spec.options["alternative"]]
        return f"{side} Monte Carlo test of a custom statistic", ""
