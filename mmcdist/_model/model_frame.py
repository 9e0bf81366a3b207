"""A test's matrix and its samples' annotations, in the forms that the statistics need."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._data.design_spec import DesignSpec
from mmcdist._data.sources import RowSource
from mmcdist._kernels.grids import DOUBLE
from mmcdist._model.blocks import BlockLayout, WholeBlocks
from mmcdist._model.derived_rows import Differences
from mmcdist._model.ranking import Ranks
from mmcdist._model.resampling import Resampling, Shuffle
from mmcdist._model.scoring import Scores
from mmcdist._model.sorted_rows import SortedRows, ValueOrder
from mmcdist._model.strata import ends_of

SIGNS = {"two-sided": 0, "greater": 1, "less": -1}


def significant_bits(eps: float) -> int:
    """Give those of the float type with this spacing at 1."""
    return 1 - round(math.log2(eps))


@dataclass(frozen=True)
class ModelFrame:
    """The samples are sorted by stratum, or for a bootstrap by group."""

    matrix: RowSource  # (rows, n)
    bits: int  # significant, in the coarsest float type that the values were held in
    sign: int  # of the alternative; 0 for two-sided
    groups: Ints  # (n,), from 0; all 0 if there are none
    stratum_ends: Ints  # (strata,), the column after each one's last
    trait: Floats | None  # (n,), or (n, columns) if several are tested together
    covariates: Floats | None  # (n, covariates), with categories as indicators
    vectorized: bool  # whether a user's statistic takes an axis
    units: Ints | None = None  # (n,)
    blocks: BlockLayout | None = None  # which move whole
    is_mirrored: bool = False  # see `mmcdist._model.mirror`
    clusters: Ints | None = None  # (n,), the samples that may depend on each other, for the checks
    # Frames that `replace` makes share this, so that contrasts of the same samples score them once.
    _scores: dict[tuple[RowSource, bool, bool], Scores] = field(default_factory=dict)

    @classmethod
    def of(cls, spec: DesignSpec) -> Self:
        """Read the spec of a test on a matrix."""
        assert spec.matrix is not None
        arrays, options, n = spec.arrays, spec.options, spec.matrix.shape[1]
        return cls(
            spec.matrix,
            significant_bits(options["eps"]),
            SIGNS[options["alternative"]],
            arrays.get("groups", np.zeros(n, np.int64)),
            ends_of(arrays["strata"]) if "strata" in arrays else np.array([n]),
            arrays.get("trait"),
            arrays.get("covariates"),
            options.get("vectorized", False),
            arrays.get("units"),
        )

    @cached_property
    def _order(self) -> ValueOrder:
        return ValueOrder(self.matrix, self.groups)

    def of_groups(self, wanted: list[int]) -> Self:
        """Keep the samples of some groups. The matrix is not copied."""
        if (kept := np.isin(self.groups, wanted)).all():
            return self
        ends = np.unique(np.cumsum(kept, dtype=np.int64)[self.stratum_ends - 1])
        by_sample = {
            name: getattr(self, name) for name in ("groups", "trait", "covariates", "units")
        }
        some: dict[str, Any] = {name: x[kept] for name, x in by_sample.items() if x is not None}
        matrix = SortedRows(self._order, np.array(wanted))
        return replace(self, matrix=matrix, stratum_ends=ends[ends > 0], **some)

    @property
    def strata(self) -> Ints:
        """Each sample's stratum, from 0."""
        return np.searchsorted(self.stratum_ends, np.arange(self.groups.size), "right")

    @property
    def flips_blocks(self) -> bool:
        """Whether whole blocks flip their signs. A sample and its image then lie in two."""
        if self.blocks is None or not self.is_mirrored:
            return False
        return bool(self.blocks.of_sample[0] != self.blocks.of_sample[1])

    @property
    def members(self) -> Floats:
        """An indicator of each group, as (groups, n)."""
        return 1.0 * (self.groups == np.arange(self.groups.max() + 1)[:, None])

    @property
    def tested_columns(self) -> Floats:
        """The trait, or an indicator of each group but the last, as (columns, n)."""
        return self.members[:-1] if self.trait is None else np.atleast_2d(self.trait.T)

    @property
    def nuisance_columns(self) -> Floats:
        """The covariates, as (columns, n)."""
        return np.empty((0, self.groups.size)) if self.covariates is None else self.covariates.T

    def resampling(self, columns: Floats) -> Resampling:
        """Give the shuffle of a design's (columns, n)."""
        if self.blocks is None:
            return Shuffle.of_columns(self.stratum_ends, columns)
        return WholeBlocks(self.blocks, self.stratum_ends, columns)

    def scores(self, *, ranks: bool = False, signed: bool = False) -> Scores:
        """Score the values or their ranks. `signed` keeps their signs and distance from 0."""
        if (key := (self.matrix, ranks, signed)) not in self._scores:
            source = Ranks(self.matrix, signed=signed) if ranks else self.matrix
            self._scores[key] = Scores(source, DOUBLE if ranks else self.bits, signed=signed)
        return self._scores[key]

    def of_differences(self) -> Self:
        """Subtract the second half of the columns from the first."""
        matrix = Differences(self.matrix, self.bits)
        n = matrix.shape[1]
        return replace(
            self, matrix=matrix, bits=DOUBLE, groups=self.groups[:n], stratum_ends=np.array([n])
        )
