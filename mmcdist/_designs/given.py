"""Tests with no data: the exceedances come from a probability, or from a user's function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mmcdist import _checks
from mmcdist._core.description import hypothesis_name
from mmcdist._core.recipe import Recipe
from mmcdist._designs.base import Test
from mmcdist._designs.build import build
from mmcdist._designs.matrix import labels_of
from mmcdist._errors import InputError


class Bernoulli(Test):
    """Hypotheses whose ideal p-values are known, for simulations.

    Parameters
    ----------
    p : array_like or Series
        The ideal p-values. A sample is an exceedance with that probability.
    """

    def __init__(self, p: Any) -> None:
        try:
            values = np.array(p, float, ndmin=1)
        except (TypeError, ValueError) as error:
            raise InputError(f"p must hold numbers from 0 to 1: {error}.") from None
        if values.ndim != 1 or not values.size:
            raise InputError(
                f"p must list one p-value per hypothesis, not have shape {values.shape}."
            )
        labels = labels_of(p.index) if hasattr(p, "to_frame") else None
        if (bad := np.flatnonzero(~((values >= 0) & (values <= 1)))).size:
            name = hypothesis_name(labels, int(bad[0]))
            raise InputError(f"p must be from 0 to 1, but is {values[bad[0]]} for {name}.")
        self._built = build(Recipe("bernoulli", {"m": values.size}, {"p": values}, labels))


class Custom(Test):
    """Any Monte Carlo test that you can sample yourself.

    Parameters
    ----------
    draw : callable
        ``draw(i, n, rng)`` returns how many of `n` independent samples of hypothesis `i` are at
        least as extreme as its observed statistic. It must take all of its randomness from the
        `numpy.random.Generator` `rng`, and may be called from several threads at once.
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

    def __init__(self, draw: Callable[[int, int, np.random.Generator], Any], m: int) -> None:
        if not callable(draw):
            raise InputError(f"draw must be a function draw(i, n, rng), not {draw!r:.80}.")
        options = {"m": _checks.whole_number("m", m, least=1)}
        self._built = build(Recipe("custom", options, {}, None, draw))
