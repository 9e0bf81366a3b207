"""What the public tests share."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from mmcdist import _checks
from mmcdist._arrays import Array, Ints
from mmcdist._core.recipe import Recipe
from mmcdist._designs.build import Built, build
from mmcdist._designs.matrix import Matrix
from mmcdist._designs.own_statistic import takes_axis
from mmcdist._designs.prepared import NESTED_REMEDY, SIGNS
from mmcdist._designs.samples import Samples
from mmcdist._errors import InputError

Statistic = str | Callable[..., Any]


class Test:
    """A family of hypotheses, with a way to resample each."""

    _built: Built

    def __repr__(self) -> str:
        description = self._built.description
        return f"<mmcdist.{type(self).__name__}: {description.m:,} hypotheses, {description.title}>"


def built_from(test: Any) -> Built:
    """Open a test that a user has passed."""
    if not isinstance(test, Test):
        raise InputError(
            f"Pass a test, such as mmcdist.TwoSample(data, groups), not a {type(test).__name__}."
        )
    return test._built


def checked_options(
    statistic: Statistic, known: Collection[str], alternative: str, vectorized: bool | None = None
) -> dict[str, Any]:
    """Check the options that every test on a matrix has."""
    options: dict[str, Any] = {"alternative": _checks.choice("alternative", alternative, SIGNS)}
    if callable(statistic):
        vectorized = takes_axis(statistic) if vectorized is None else bool(vectorized)
        return options | {"statistic": "custom", "vectorized": vectorized}
    return options | {"statistic": _checks.choice("statistic", statistic, known)}


def build_on_matrix(
    kind: str,
    matrix: Matrix,
    samples: Samples,
    options: dict[str, Any],
    statistic: Statistic,
    arrays: dict[str, Array] | None = None,
) -> Built:
    """Write the recipe and build it. `arrays` replaces the matrix's own."""
    groups: list[str] = []
    if arrays is None:
        arrays, n, groups = samples.finish(sort_by="groups" if kind == "bootstrap" else "strata")
    else:
        n = 2 * matrix.n
    if "covariates" in arrays and options["statistic"] in ("welch", "custom"):
        raise InputError(
            "Covariates need a linear model's statistic, which Welch's t and your own are not. "
            "Use the default or a rank statistic, or pass a categorical covariate as strata."
        )
    if "strata" in arrays and "groups" in arrays:
        _check_strata(arrays["strata"], arrays["groups"], samples.notes)
    options = options | {"m": matrix.values.shape[0], "n": n, "eps": matrix.eps, "groups": groups}
    options |= {"covariates": samples.covariate_names, "notes": samples.notes}
    function = statistic if callable(statistic) else None
    return build(Recipe(kind, options, arrays, matrix.hypotheses, function))


def _check_strata(strata: Ints, groups: Ints, notes: list[str]) -> None:
    """Say how many samples can't change their label, or refuse if none can."""
    mixed = np.bincount(np.unique([strata, groups], axis=1)[0]) > 1
    fixed = np.count_nonzero(~mixed[strata])
    if fixed == strata.size:
        raise InputError(
            f"No stratum holds two groups, so no label can move. {NESTED_REMEDY} If the strata "
            "are batches, their effect can't be told from that of the groups."
        )
    if fixed:
        notes.append(
            f"{fixed:,} of the {strata.size:,} samples {'lies' if fixed == 1 else 'lie'} in strata "
            "that hold only one group, where no label can move."
        )
