"""The sampler for a gene's best variant."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._kernels import window_scan
from mmcdist._kernels.rng import Blocks
from mmcdist._kernels.window_scan import Window
from mmcdist._model.resampling import Shuffle, enumeration_cost
from mmcdist._samplers.sampler import Layout, Sampler
from mmcdist._samplers.tilter import Tilter
from mmcdist._samplers.windows.gene_windows import GeneWindows
from mmcdist._samplers.windows.window_tilter import WindowTilter

_STRIP, _BLOCK = 16, 1024


def shuffle_of(window: Window) -> Shuffle:
    """Give the shuffles of a gene's values."""
    return Shuffle.of_columns(np.array([window.phenotype.size]), window.phenotype[None])


def cost_of(window: Window) -> float:
    """Count the operations for one resample."""
    steps, variants = window.links.starts[-1], window.links.back.size
    return window.phenotype.size * (7 + 0.5 * len(window.basis)) + 0.12 * steps + 0.7 * variants


class WindowSampler(Sampler):
    """The arrays have an entry for each gene."""

    least_batch, patience = 256, 5.0  # laying a window out costs as much as 100 resamples

    def __init__(
        self, windows: GeneWindows, least: Floats, costs: Floats, arrangements: Floats
    ) -> None:
        self._windows, self._least, self._arrangements = windows, least, arrangements
        self._costs = costs
        self._usual_cost = float(costs.sum() / max(np.count_nonzero(costs), 1)) + 1

    def window(self, row: int) -> Window:
        """Lay out a gene that is tested."""
        found = self._windows.of_gene(row)
        assert found
        return found.window._replace(least=float(self._least[row]))

    @cached_property
    def tilter(self) -> Tilter:
        return WindowTilter(self.window, self._usual_cost)

    def layout(self, rows: int, size: int) -> Layout:
        return Layout(_STRIP if size < 4 * _BLOCK else 1, _BLOCK)

    def resample_cost(self, rows: int) -> float:
        return rows * self._usual_cost

    def extra_costs(self, rows: Ints) -> Floats:
        return self._costs[rows] - self._usual_cost

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        counts = np.zeros((len(batches), rows.size), np.int64)
        for place, window in enumerate(map(self.window, rows.tolist())):
            shuffle = shuffle_of(window)
            counts[:, place] = [_exceedances(window, shuffle.drawn(blocks)) for blocks in batches]
        return counts

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        return enumeration_cost(self._arrangements[rows], self._usual_cost)

    def exact_totals(self, rows: Ints) -> Floats:
        return self._arrangements[rows]

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        every = ((window, shuffle_of(window)) for window in map(self.window, rows.tolist()))
        return np.array(
            [_exceedances(w, x.each(range(int(x.arrangements)))) for w, x in every], float
        )


def _exceedances(window: Window, picks: Iterable[Array]) -> int:
    scratch = window_scan.Scratch.allocate(window.phenotype.size)
    return sum(int(window_scan.go_through(window, orders, scratch)[0].sum()) for orders in picks)
