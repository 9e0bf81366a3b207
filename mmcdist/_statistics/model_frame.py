"""A test's matrix and its samples' annotations, in the forms that the statistics need."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._data.design_spec import DesignSpec
from mmcdist._data.sources import RowSource
from mmcdist._kernels.grids import DOUBLE
from mmcdist._statistics.pairs import Differences
from mmcdist._statistics.ranking import Ranks
from mmcdist._statistics.scoring import Scores

SIGNS = {"two-sided": 0, "greater": 1, "less": -1}


@dataclass(frozen=True)
class ModelFrame:
    """The samples are sorted by stratum, or for a bootstrap by group."""

    matrix: RowSource  # (rows, n)
    bits: int  # significant, in the coarsest float type that the values were held in
    sign: int  # of the alternative; 0 for two-sided
    groups: Ints  # (n,), from 0; all 0 if there are none
    stratum_ends: Ints  # (strata,), the column after each one's last
    trait: Floats | None  # (n,)
    covariates: Floats | None  # (n, covariates), with categories as indicators
    vectorized: bool  # whether a user's statistic takes an axis

    @classmethod
    def of(cls, spec: DesignSpec) -> Self:
        """Read the spec of a test on a matrix."""
        assert spec.matrix is not None
        arrays, options, n = spec.arrays, spec.options, spec.matrix.shape[1]
        return cls(
            spec.matrix,
            1 - round(math.log2(options["eps"])),
            SIGNS[options["alternative"]],
            arrays.get("groups", np.zeros(n, np.int64)),
            np.append(np.flatnonzero(np.diff(arrays.get("strata", [0]))) + 1, n),
            arrays.get("trait"),
            arrays.get("covariates"),
            options.get("vectorized", False),
        )

    def scores(self, *, ranks: bool = False, signed: bool = False) -> Scores:
        """Score the values or their ranks. `signed` keeps their signs and distance from 0."""
        if ranks:
            return Scores(Ranks(self.matrix, signed=signed), DOUBLE, signed=signed)
        return Scores(self.matrix, self.bits, signed=signed)

    def of_differences(self) -> Self:
        """Subtract the second half of the columns from the first."""
        matrix = Differences(self.matrix, self.bits)
        n = matrix.shape[1]
        return replace(
            self, matrix=matrix, bits=DOUBLE, groups=self.groups[:n], stratum_ends=np.array([n])
        )
