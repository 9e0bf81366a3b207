"""The sampler for a gene's best variant."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, pieces
from mmcdist._kernels import window_scan
from mmcdist._kernels.rng import Blocks
from mmcdist._kernels.window_scan import Window
from mmcdist._model.resampling import Shuffle, enumeration_cost
from mmcdist._samplers.sampler import Layout, Sampler
from mmcdist._samplers.tilter import Tilter
from mmcdist._samplers.windows.gene_windows import GeneWindows
from mmcdist._samplers.windows.window_tilter import WindowTilter

_BLOCK = 1024
# Genes that share their shuffles, and the operations for one resample of them, which their memory
# follows: about 100 MB at most.
_STRIP, _STRIP_COST = 16, 1.5e6


def shuffle_of(window: Window) -> Shuffle:
    """Give the shuffles of a gene's values."""
    return Shuffle.of_columns(np.array([window.phenotype.size]), window.phenotype[None])


def cost_of(window: Window) -> float:
    """Count the operations for one resample."""
    steps, variants = window.links.starts[-1], window.links.back.size
    return window.phenotype.size * (7 + 0.5 * len(window.basis)) + 0.12 * steps + 0.7 * variants


class WindowSampler(Sampler):
    """The arrays have an entry for each gene."""

    least_batch, patience = 256, 5.0  # laying out a window of kept chunks costs 100 resamples

    def __init__(
        self, windows: GeneWindows, least: Floats, costs: Floats, arrangements: Floats
    ) -> None:
        self._windows, self._least, self._arrangements = windows, least, arrangements
        self._costs = costs
        self._usual_cost = float(costs.sum() / max(np.count_nonzero(costs), 1)) + 1
        self._strip = int(np.clip(_STRIP_COST / self._usual_cost, 1, _STRIP))

    def window(self, row: int) -> Window:
        """Lay out a gene that is tested."""
        found = self._windows.of_gene(row)
        assert found
        return self._windows.to_shuffle(found.window)._replace(least=float(self._least[row]))

    @cached_property
    def tilter(self) -> Tilter:
        return WindowTilter(self.window, self._usual_cost)

    def layout(self, rows: int, size: int) -> Layout:
        return Layout(self._strip, _BLOCK)

    def resample_cost(self, rows: int) -> float:
        return rows * self._usual_cost

    def extra_costs(self, rows: Ints) -> Floats:
        return self._costs[rows] - self._usual_cost

    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        return np.hstack([self._count_strip(some, batches) for some in pieces(rows, self._strip)])

    def _count_strip(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        """Drawing a shuffle takes longer than using it, and goes by the number of people alone."""
        windows = list(map(self.window, rows.tolist()))
        people = np.array([window.phenotype.size for window in windows])
        counts = np.zeros((len(batches), rows.size), np.int64)
        for alike in (np.flatnonzero(people == so_many) for so_many in np.unique(people)):
            shuffle = shuffle_of(windows[alike[0]])
            for batch, blocks in enumerate(batches):
                for orders in shuffle.drawn(blocks):
                    counts[batch, alike] += [_exceedances(windows[i], [orders]) for i in alike]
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
