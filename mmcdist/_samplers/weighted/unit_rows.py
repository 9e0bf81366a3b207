"""Lays rows out in tiles of 16 bits or float32, and bounds the errors of their sums."""

from typing import NamedTuple

import numpy as np

from mmcdist._arrays import EPS, Array, Floats, Ints, Mask
from mmcdist._kernels import weighted_tiles
from mmcdist._kernels.simd import LANES, aligned_zeros
from mmcdist._kernels.weighted_screen import FullRows
from mmcdist._model.resampling import Bootstraps, Resampling
from mmcdist._model.strata import segment_sums, stratum_centred
from mmcdist._samplers import packing
from mmcdist._samplers.packing import HALVES, in_pairs, packed

SINGLE_EPS = 2.0**-24  # the relative error of one operation in float32


class Rounded(NamedTuple):
    """Tiles, and the errors of their sums for rows of length 1."""

    tiles: weighted_tiles.Tiles
    sum_errors: Floats  # (rows or 1, sums)
    square_error: float
    units: Floats  # (rows or 1, sums), in which the tiles give the sums
    weight_lengths: Floats  # (rows or 1, sums)


class UnitRows:
    """Rows less their strata's means, divided by their `length`. All have gaps, or none."""

    def __init__(
        self, full: FullRows, groups: Floats, resampling: Resampling, *, has_gaps: bool
    ) -> None:
        self.full, self.has_gaps, self.groups = full, has_gaps, groups
        self.ends, self._with_replacement = resampling.ends, isinstance(resampling, Bootstraps)
        n = full.values.shape[1]
        self.present = full.values == full.values if has_gaps else np.ones((1, n), bool)
        self.values = np.where(self.present, full.values, 0) if has_gaps else full.values
        self.unit = stratum_centred(self.values, self.present, self.ends)
        self.length = np.sqrt(np.einsum("ij,ij->i", self.unit, self.unit))
        self.length[self.length == 0] = 1
        self.unit /= self.length[:, None]
        self.sizes = self.present @ groups.T

    def group_tiles(self, *, squared: bool = False) -> Rounded:
        """Lay out the sum of each group."""
        lengths = np.sqrt(self.sizes)
        if not self.has_gaps:
            return _grouped(self.unit, self.groups, lengths, squared)
        if self._with_replacement:
            return _gapped_bootstrap(self.unit, self.present, self.ends, lengths)
        return _gapped(self, self.groups[None], lengths, squared)

    def narrow_tiles(self) -> Rounded:
        """Lay out the root of the squares between groups, for short and complete rows."""
        return _narrow_grouped(self.unit, self.groups)

    def basis_tiles(self, basis: Floats) -> Rounded:
        """Lay out the products with orthonormal columns, of shape (rows or 1, sums, n)."""
        if self.has_gaps:
            return _gapped(self, basis, np.ones((1, basis.shape[1])), squared=False)
        return _packed(self.unit, basis[0])

    def errors(self, rounded: Rounded) -> tuple[Floats, Floats, Floats]:
        """Bound the errors of the sums and of the sums of squares, and the latter themselves."""
        n, values, reach = self.unit.shape[1], self.values, np.ones(self.length.size)
        if self._with_replacement:  # a row's largest value may be drawn every time
            reach = np.sqrt(n) * abs(self.unit).max(axis=1)
        centring = 4 * (n + 4) * EPS * np.sqrt(np.einsum("ij,ij->i", values, values)) / self.length
        of_sums = reach[:, None] * (rounded.sum_errors + centring[:, None] * rounded.weight_lengths)
        return of_sums, (rounded.square_error + 2 * centring) * reach**2, reach**2


def across_lanes(table: Array, padding: float = 0.0, dtype: type = np.float32) -> Array:
    """Turn (rows, ...) into (tiles, ..., lanes)."""
    whole, rest = divmod(len(table), LANES)
    out = aligned_zeros((whole + (rest > 0), *table.shape[1:], LANES), dtype)
    by_row = np.moveaxis(out, -1, 1)
    by_row[:whole] = table[: whole * LANES].reshape(whole, LANES, *table.shape[1:])
    by_row[whole:, :rest], by_row[whole:, rest:] = table[whole * LANES :], padding
    return out


def _in_single(laid_out: weighted_tiles.Tiles, additions: float, weight_lengths: Floats) -> Rounded:
    """Each addition errs by at most ε Σ|x w| ≤ ε ‖w‖. A few more cover the terms' own rounding."""
    error = (additions + 8) * SINGLE_EPS
    return Rounded(laid_out, error * weight_lengths, error, np.ones((1, 1)), weight_lengths)


def marked_places(marks: Mask) -> tuple[Array, Ints]:
    """List the marked places of each row, one row after another, and where each row's begin."""
    return np.nonzero(marks)[1].astype(np.uint32), np.append(0, marks.sum(axis=1).cumsum())


def _additions(terms: int) -> float:
    """Count the additions that any one term goes through."""
    return min(terms, weighted_tiles.SUBTOTAL) + terms / weighted_tiles.SUBTOTAL


def _grouped(unit: Floats, groups: Floats, weight_lengths: Floats, squared: bool) -> Rounded:
    members, starts = marked_places(groups > 0)
    laid_out = weighted_tiles.GroupTiles(across_lanes(unit), members, starts, squared)
    return _in_single(laid_out, _additions(np.diff(starts).max()), weight_lengths)


def _narrow_grouped(unit: Floats, groups: Floats) -> Rounded:
    _, starts = marked_places(groups > 0)
    n, sizes = unit.shape[1], np.diff(starts, append=unit.shape[1])
    # No group's sum passes √size, nor half of Σ|x|, since the row's own sum is 0.
    reach = np.clip(abs(unit).sum(axis=1) / 2, 0.5, np.sqrt(sizes.max()))
    values, units, errors = packing.rounded(unit, 32_000 / reach)
    offsets = aligned_zeros((LANES, n + -n % 16), np.uint16)
    tables, reciprocals = across_lanes(values, dtype=np.int16), (1 / sizes).astype(np.float32)
    # A projection of the errors is no longer than they are. The last group's sum gets theirs too.
    errors += abs(values.sum(axis=1)) * units / np.sqrt(sizes[-1])
    errors += (8 + 2 * sizes.size) * SINGLE_EPS
    laid_out = weighted_tiles.NarrowGroupTiles(tables, starts, reciprocals, offsets)
    return Rounded(laid_out, errors[:, None], 0.0, units[:, None], np.ones((1, 1)))


def _packed(unit: Floats, basis: Floats) -> Rounded:
    values, row_units, row_errors = packed(unit, HALVES)
    weights, units, errors = packed(basis, HALVES, are_weights=True)
    values = in_pairs(values, HALVES)
    moved = aligned_zeros((LANES, len(basis), 2 * values.shape[1]), np.int16)
    pairs = across_lanes(values, dtype=np.int32)
    laid_out = weighted_tiles.PackedTiles(pairs, weights, moved, moved.view(np.int32))
    # x̃·w̃ − x·w = δx·w + x·δw + δx·δw, and then the runs are added in float32.
    in_single = (4 + unit.shape[1] // HALVES.run) * SINGLE_EPS
    sum_errors = np.outer(1 + row_errors, 1 + errors) - 1 + in_single
    return Rounded(laid_out, sum_errors, 0.0, np.outer(row_units, units), np.ones((1, len(basis))))


def _gapped(rows: UnitRows, weights: Floats, weight_lengths: Floats, squared: bool) -> Rounded:
    unit, with_gaps, present, ends = rows.unit, rows.full.values, rows.present, rows.ends
    n, firsts = unit.shape[1], np.arange(0, len(unit), LANES)

    def closed(columns: Floats) -> Array:
        out = aligned_zeros((firsts.size, columns.shape[1], n, LANES), np.float32)
        weighted_tiles.lay_out(np.ascontiguousarray(columns), with_gaps, ends, out)
        return out

    stops = np.append(0, ends[:-1]) + segment_sums(present, ends).astype(np.int64)
    shortest, longest = np.minimum.reduceat(stops, firsts), np.maximum.reduceat(stops, firsts)
    in_all = np.arange(n) < np.repeat(shortest, np.diff(ends, prepend=0), axis=1)
    own = closed(weights)
    members, starts = marked_places((own.any(axis=3) & in_all[:, None]).reshape(-1, n))
    values, marks = (closed(x).reshape(-1, n, LANES) for x in (unit[:, None], np.ones((1, 1, n))))
    scratch = (np.zeros(ends.size, np.int64), np.zeros(n, np.uint32), np.zeros(n, np.uint32))
    laid_out = weighted_tiles.GappedTiles(
        values, own, marks, shortest, longest, members, starts, squared, *scratch
    )
    # A further step has three terms, and its squares a few more operations.
    steps = (longest - shortest).sum(axis=1).max()
    return _in_single(laid_out, _additions(n) + 16 * steps, weight_lengths)


def _gapped_bootstrap(unit: Floats, present: Mask, ends: Ints, weight_lengths: Floats) -> Rounded:
    spare = np.zeros((LANES, ends.size, 4), np.uint64)
    values, marks, sizes = map(across_lanes, (unit, present, segment_sums(present, ends)))
    laid_out = weighted_tiles.GappedBootstrapTiles(values, marks, sizes, spare)
    return _in_single(
        laid_out, _additions(weighted_tiles.MOST_PICKS * unit.shape[1]), weight_lengths
    )
