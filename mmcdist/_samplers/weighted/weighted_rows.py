"""The rows of a statistic of weighted sums, with all that their comparisons need."""

from dataclasses import dataclass

import numpy as np

from mmcdist._arrays import Floats, Ints, Mask
from mmcdist._data.sources import RowSource
from mmcdist._kernels.weighted_screen import FullRows
from mmcdist._model.ranking import ranks_among
from mmcdist._samplers.weighted.form import Form


@dataclass
class WeightedRows:
    """See `mmcdist._kernels.weighted_compare` for the terms."""

    scores: RowSource
    entries: float  # other than 0, in a row, on average
    form: Form
    terms: Floats
    has_gaps: Mask
    # For projections: a whitener for each row with gaps, after one for all the others.
    whiteners: Floats | None = None
    reranked: bool = False  # whether the weights are ranks, which gaps change

    def __post_init__(self) -> None:
        self._whitener_of = np.cumsum(self.has_gaps) * self.has_gaps

    def whiteners_of(self, rows: Ints) -> Floats:
        """Give one for each row."""
        if self.whiteners is None:
            return np.empty((rows.size, 0, 0))
        return self.whiteners[self._whitener_of[rows]]

    def have_own_weights(self, rows: Ints) -> bool:
        """Tell whether some of these rows' weights aren't the form's."""
        return self.reranked and bool(self.has_gaps[rows].any())

    def own_weights(self, values: Floats) -> Floats:
        """Rank the weights among each row's present samples, as (rows, sums, n)."""
        present = values == values
        return np.stack([ranks_among(x, present) for x in self.form.weighting.weights], axis=1)

    def full(self, rows: Ints) -> FullRows:
        """Read some rows."""
        values, weights = self.scores.read(rows).dense(), self.form.weighting.weights[None]
        if self.have_own_weights(rows):
            weights = self.own_weights(values)
        return FullRows(values, weights, self.terms[rows], self.whiteners_of(rows))
