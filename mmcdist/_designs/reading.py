"""Reads a recipe in the forms that the statistics need."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from mmcdist._arrays import EPS, Floats, Ints
from mmcdist._core.recipe import Recipe
from mmcdist._designs.matrix import compress_tiles
from mmcdist._designs.prepared import SIGNS
from mmcdist._designs.scoring import Scores, bits_of, restore_digits, score
from mmcdist._kernels.grids import DOUBLE
from mmcdist._kernels.scores import Rows
from mmcdist._samplers.base import rows_at_once


class Reading:
    """The recipe of a test on a matrix. A paired one holds `first` and `second` side by side."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self._arrays, options = recipe, recipe.arrays, recipe.options
        self._m, self._n, self.bits = options["m"], options["n"], bits_of(options["eps"])
        self.statistic, self.sign = options["statistic"], SIGNS[options["alternative"]]
        self.ranks = self.statistic in ("rank", "spearman")
        self.groups: Ints = self._arrays.get("groups", np.zeros(self._n, np.int64))
        self.trait, self.covariates = self._arrays.get("trait"), self._arrays.get("covariates")
        # The samples are sorted by stratum, and these are the strata's ends.
        self.ends = np.append(np.flatnonzero(np.diff(self._arrays.get("strata", [0]))) + 1, self._n)

    def matrix(self) -> Rows:
        """Copy the matrix as float64."""
        arrays = self._arrays
        return Rows(arrays["values"].astype(float), arrays["columns"], arrays["starts"], self._n)

    def scores(self, *, signed: bool = False) -> Scores:
        """Score the matrix."""
        return score(self.matrix(), self.bits, ranks=self.ranks, signed=signed)

    def indicators(self) -> Floats:
        """Mark the members of each group but the last."""
        return (self.groups == np.arange(self.groups.max())[:, None]).astype(float)

    def differences(self) -> Scores:
        """Score the differences of pairs, which carry the rounding errors of both sides."""
        errors = []

        def subtract(first: Any, second: Any) -> Any:
            difference = first - second
            difference.sort_indices()
            sizes = sparse.csr_array((abs(first) + abs(second)).multiply(difference != 0))
            sizes.sort_indices()
            errors.append(2 * EPS * np.nan_to_num(sizes.data))
            return difference

        parts = (subtract(*halves) for halves in self._halves())
        matrix = Rows(**compress_tiles(parts, self._arrays["values"].size, float), n=self._n // 2)
        return score(matrix, DOUBLE, ranks=self.ranks, signed=True, errors=np.concatenate(errors))

    def pairs(self) -> Rows:
        """Put each value beside its partner: the other of its pair, or else its negative."""
        n = self._n if self.recipe.kind == "paired" else 2 * self._n

        def interleave(first: Any, second: Any) -> Any:
            # Adding 0 times the partner makes a pair missing as a whole.
            both = sparse.hstack([first + 0 * second, second + 0 * first], format="csr")
            return both[:, np.arange(n).reshape(2, -1).T.ravel()]

        parts = (interleave(*halves) for halves in self._halves())
        return Rows(**compress_tiles(parts, 2 * self._arrays["values"].size, float), n=n)

    def _halves(self) -> Iterator[tuple[Any, Any]]:
        values, columns = self._arrays["values"], self._arrays["columns"]
        step, half = rows_at_once(values.size / self._m), self._n // 2
        for first in range(0, self._m, step):
            starts = self._arrays["starts"][first : first + step + 1]
            entries = slice(starts[0], starts[-1])
            rows = Rows(
                values[entries].astype(float), columns[entries], starts - starts[0], self._n
            )
            paired = self.recipe.kind == "paired"
            restore_digits(rows, self.bits, signed=not paired)
            tile = sparse.csr_array(rows[:3], shape=(starts.size - 1, self._n))
            yield (tile[:, :half], tile[:, half:]) if paired else (tile, -tile)
