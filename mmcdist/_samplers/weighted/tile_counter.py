"""Lays rows out in tiles, and counts their exceedances with `mmcdist._kernels.weighted_screen`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import EPS, Array, Floats, Ints, Mask
from mmcdist._kernels import weighted_compare as compare
from mmcdist._kernels import weighted_screen, weighted_tiles
from mmcdist._kernels.lane_draws import LaneDraws
from mmcdist._kernels.rng import Blocks
from mmcdist._kernels.simd import LANES, aligned_zeros
from mmcdist._kernels.weighted_compare import Weighting
from mmcdist._kernels.weighted_screen import FullRows
from mmcdist._model.resampling import segment_sums, stratum_centred
from mmcdist._samplers.weighted import form
from mmcdist._samplers.weighted.form import SINGLE_EPS, Margin

MOST_PACKED = 1024  # samples; with more, 16 bits leave too many doubts
# Unit vectors are stretched to this length before they are rounded to 16 bits. That adds at most
# √MOST_PACKED / 2 to it, so by Cauchy–Schwarz the product of two stays below 2**31.
_PACKED_LENGTH = 46_000


class _Rounded(NamedTuple):
    """Tiles, and the errors of their sums for rows of length 1."""

    tiles: weighted_tiles.Tiles
    sum_errors: Floats  # (rows or 1, sums)
    square_error: float
    units: Floats  # (rows or 1, sums), in which the tiles give the sums


@dataclass(frozen=True)
class ScreenedCounter:
    """Counts for one model. `ends` are those of its strata, or of a bootstrap's groups."""

    model: Weighting
    ends: Ints

    @cached_property
    def by_groups(self) -> bool:
        """Whether the statistic needs only the sums of groups, or else those of a basis."""
        model, weights = self.model, self.model.weights
        if model.form != compare.PROJECTION:
            return True
        disjoint = np.isin(weights, (0, 1)).all() and weights.sum(axis=0).max() == 1
        return bool(disjoint and self.ends.size == 1 and not model.nuisance and not model.sign)

    @cached_property
    def _groups(self) -> Floats:
        """The indicators of the groups that are added up. Of all k, the largest is left out."""
        weights = self.model.weights
        if self.model.form != compare.PROJECTION:
            return weights
        every = np.vstack([weights, 1 - weights.sum(axis=0)])
        return np.delete(every, every.sum(axis=1).argmax(), axis=0)

    @property
    def _is_narrow(self) -> bool:
        is_short = self.model.weights.shape[1] <= MOST_PACKED / 2
        return self.by_groups and self.model.form == compare.PROJECTION and is_short

    @cached_property
    def tile_cost(self) -> float:
        """The operations for one resample of a tile of complete rows."""
        if not self.by_groups:
            return 0.6 * self.model.weights.size + 8 * len(self.model.weights) + 20
        return (
            float(self._groups.sum()) * (1 if self._is_narrow else 3) + 8 * len(self._groups) + 20
        )

    def count(self, rows: FullRows, batches: Sequence[Blocks], *, has_gaps: bool) -> Ints:
        """Count for rows that all have gaps, or none."""
        model, (m, n) = self.model, rows.values.shape
        order, groups = np.arange(m), self._groups
        if has_gaps:
            # Rows of like length share a tile, and the samples of a group stay together.
            order = np.argsort(np.isnan(rows.values).sum(axis=1), kind="stable")
            stratum = np.searchsorted(self.ends, np.arange(n), "right")
            columns = np.lexsort((*groups, stratum))
            values, weights, terms, whiteners = (x[order] if len(x) == m else x for x in rows)
            values, weights, groups = (x.take(columns, axis=-1) for x in (values, weights, groups))
            rows = FullRows(values, weights, terms, whiteners)
        elif self._is_narrow:  # it doesn't matter which places are a group's, so they run together
            places = np.lexsort(1 - groups[::-1])
            rows, groups = rows._replace(weights=rows.weights.take(places, -1)), groups[:, places]
        draws = LaneDraws.allocate(self.ends, replace=model.group_ends.size > 0)
        with np.errstate(all="ignore"):
            laid_out, screen = self._prepare(rows, groups, has_gaps)
        width, counts = len(model.weights), np.zeros((len(batches), m), np.int64)
        places, place_starts = _members(np.count_nonzero(rows.weights, axis=0) > 0)
        scratch = weighted_screen.Scratch(
            aligned_zeros((weighted_tiles.TOGETHER, 2, screen.slope.shape[1], LANES), np.float32),
            np.zeros(LANES, np.float32),
            np.zeros(n, np.uint32),
            places,
            place_starts,
            aligned_zeros((2, width, LANES), float),
        )
        for blocks, tally in zip(batches, counts, strict=True):
            weighted_screen.count(model, rows, laid_out, screen, draws, blocks, scratch, tally)
        return counts[:, np.argsort(order)]

    def _prepare(
        self, rows: FullRows, groups: Floats, has_gaps: bool
    ) -> tuple[weighted_tiles.Tiles, weighted_screen.Screen]:
        model, ends, n = self.model, self.ends, rows.values.shape[1]
        present = rows.values == rows.values if has_gaps else np.ones((1, n), bool)
        values = np.where(present, rows.values, 0) if has_gaps else rows.values
        unit = stratum_centred(values, present, ends)
        length = np.sqrt(np.einsum("ij,ij->i", unit, unit))
        length[length == 0] = 1
        unit /= length[:, None]

        squared, sizes = model.form == compare.STUDENTIZED, present @ groups.T
        weights = groups[None]
        if model.form == compare.SUM:
            null_mean = (values - unit * length[:, None]) @ groups[0]
            margin = form.of_sum(rows.terms, length, null_mean, n)
        elif squared:
            margin = form.of_t(model, rows.terms, length)
        elif self._is_narrow and not has_gaps:
            margin = form.of_length(rows.terms, length)
        elif self.by_groups:
            left_out = present.sum(axis=1) - sizes.sum(axis=1)
            margin = form.of_groups(rows.terms, length, sizes, left_out)
        else:
            margin = form.of_basis(model, rows.terms, length)
            whiteners = rows.whiteners[: len(present)]
            weights = whiteners @ stratum_centred(rows.weights, present[:, None], ends)
        weight_lengths = np.sqrt(sizes)
        if not self.by_groups or (self._is_narrow and not has_gaps):
            weight_lengths = np.ones((1, margin.slope.shape[1]))

        if has_gaps and model.group_ends.size:
            rounded = _gapped_bootstrap(unit, present, ends, weight_lengths)
        elif has_gaps:
            rounded = _gapped(unit, rows.values, present, ends, weights, weight_lengths, squared)
        elif self._is_narrow:
            rounded = _narrow_grouped(unit, groups)
        elif self.by_groups:
            rounded = _grouped(unit, groups, weight_lengths, squared)
        else:
            rounded = _packed(unit, weights[0])
        # A bootstrap may draw a row's largest value every time.
        reach = np.sqrt(n) * abs(unit).max(axis=1) if model.group_ends.size else 0 * length + 1
        centring = 4 * (n + 4) * EPS * np.sqrt(np.einsum("ij,ij->i", values, values)) / length
        sum_errors = reach[:, None] * (rounded.sum_errors + centring[:, None] * weight_lengths)
        band = margin.band(sum_errors, (rounded.square_error + 2 * centring) * reach**2, reach**2)
        return rounded.tiles, _screen(margin, band, rounded.units)


def _across(table: Array, padding: float = 0.0, dtype: type = np.float32) -> Array:
    """Turn (rows, ...) into (tiles, ..., lanes)."""
    whole, rest = divmod(len(table), LANES)
    out = aligned_zeros((whole + (rest > 0), *table.shape[1:], LANES), dtype)
    by_row = np.moveaxis(out, -1, 1)
    by_row[:whole] = table[: whole * LANES].reshape(whole, LANES, *table.shape[1:])
    by_row[whole:, :rest], by_row[whole:, rest:] = table[whole * LANES :], padding
    return out


def _screen(margin: Margin, band: Floats, units: Floats) -> weighted_screen.Screen:
    # A row with no variation has no cutoff. All of its resamples are exceedances.
    flat = np.isnan(margin.base + margin.by_square.sum(axis=1))
    by_sum = (margin.slope * units, margin.curvature * units**2, margin.by_square)
    slope, curvature, by_square = (_across(np.where(flat[:, None], 0, x)) for x in by_sum)
    return weighted_screen.Screen(
        slope,
        curvature,
        by_square,
        _across(np.where(flat, 0, margin.shift)),
        _across(np.where(flat, 1, margin.base), padding=-1),
        _across(np.where(flat, 0, band)),
    )


def _in_single(
    laid_out: weighted_tiles.Tiles, additions: float, weight_lengths: Floats
) -> _Rounded:
    """Each addition errs by at most ε Σ|x w| ≤ ε ‖w‖. A few more cover the terms' own rounding."""
    error = (additions + 8) * SINGLE_EPS
    return _Rounded(laid_out, error * weight_lengths, error, np.ones((1, 1)))


def _members(marks: Mask) -> tuple[Array, Ints]:
    """List the marked places of each row, one row after another, and where each row's begin."""
    return np.nonzero(marks)[1].astype(np.uint32), np.append(0, marks.sum(axis=1).cumsum())


def _additions(terms: int) -> float:
    """Count the additions that any one term goes through."""
    return min(terms, weighted_tiles.SUBTOTAL) + terms / weighted_tiles.SUBTOTAL


def _grouped(unit: Floats, groups: Floats, weight_lengths: Floats, squared: bool) -> _Rounded:
    members, starts = _members(groups > 0)
    laid_out = weighted_tiles.GroupTiles(_across(unit), members, starts, squared)
    return _in_single(laid_out, _additions(np.diff(starts).max()), weight_lengths)


def _narrow_grouped(unit: Floats, groups: Floats) -> _Rounded:
    _, starts = _members(groups > 0)
    n, sizes = unit.shape[1], np.diff(starts, append=unit.shape[1])
    # No group's sum passes √size, nor half of Σ|x|, since the row's own sum is 0.
    reach = np.clip(abs(unit).sum(axis=1) / 2, 0.5, np.sqrt(sizes.max()))
    values, units, errors = _to_16_bits(unit, 32_000 / reach)
    offsets = aligned_zeros((LANES, n + -n % 16), np.uint16)
    tables, reciprocals = _across(values, dtype=np.int16), (1 / sizes).astype(np.float32)
    # A projection of the errors is no longer than they are. The last group's sum gets theirs too.
    errors += abs(values.sum(axis=1)) * units / np.sqrt(sizes[-1])
    errors += (8 + 2 * sizes.size) * SINGLE_EPS
    laid_out = weighted_tiles.NarrowGroupTiles(tables, starts, reciprocals, offsets)
    return _Rounded(laid_out, errors[:, None], 0.0, units[:, None])


def _to_16_bits(unit: Floats, scale: Floats | None = None) -> tuple[Array, Floats, Floats]:
    """Round unit vectors. Give the integers, their unit, and the length of each one's error."""
    if scale is None:
        scale = np.minimum(_PACKED_LENGTH, 32_000 / abs(unit).max(axis=1))
    exact = unit * scale[:, None]
    whole = np.rint(exact)
    exact -= whole
    return whole.astype(np.int16), 1 / scale, np.sqrt(np.einsum("ij,ij->i", exact, exact)) / scale


def _packed(unit: Floats, basis: Floats) -> _Rounded:
    (values, row_units, row_errors), (weights, units, errors) = map(_to_16_bits, (unit, basis))
    values = np.pad(values, ((0, 0), (0, values.shape[1] % 2)))
    moved = aligned_zeros((LANES, len(basis), values.shape[1]), np.int16)
    pairs = _across(values.view(np.int32), dtype=np.int32)
    laid_out = weighted_tiles.PackedTiles(pairs, weights, moved, moved.view(np.int32))
    # x̃·w̃ − x·w = δx·w + x·δw + δx·δw, and then the sum is rounded to float32.
    sum_errors = np.outer(1 + row_errors, 1 + errors) - 1 + 4 * SINGLE_EPS
    return _Rounded(laid_out, sum_errors, 0.0, np.outer(row_units, units))


def _gapped(
    unit: Floats,
    with_gaps: Floats,
    present: Mask,
    ends: Ints,
    weights: Floats,
    weight_lengths: Floats,
    squared: bool,
) -> _Rounded:
    n, firsts = unit.shape[1], np.arange(0, len(unit), LANES)

    def closed(columns: Floats) -> Array:
        out = aligned_zeros((firsts.size, columns.shape[1], n, LANES), np.float32)
        weighted_tiles.lay_out(np.ascontiguousarray(columns), with_gaps, ends, out)
        return out

    stops = np.append(0, ends[:-1]) + segment_sums(present, ends).astype(np.int64)
    shortest, longest = np.minimum.reduceat(stops, firsts), np.maximum.reduceat(stops, firsts)
    in_all = np.arange(n) < np.repeat(shortest, np.diff(ends, prepend=0), axis=1)
    own = closed(weights)
    members, starts = _members((own.any(axis=3) & in_all[:, None]).reshape(-1, n))
    values, marks = (closed(x).reshape(-1, n, LANES) for x in (unit[:, None], np.ones((1, 1, n))))
    scratch = (np.zeros(ends.size, np.int64), np.zeros(n, np.uint32), np.zeros(n, np.uint32))
    laid_out = weighted_tiles.GappedTiles(
        values, own, marks, shortest, longest, members, starts, squared, *scratch
    )
    # A further step has three terms, and its squares a few more operations.
    steps = (longest - shortest).sum(axis=1).max()
    return _in_single(laid_out, _additions(n) + 16 * steps, weight_lengths)


def _gapped_bootstrap(unit: Floats, present: Mask, ends: Ints, weight_lengths: Floats) -> _Rounded:
    spare = np.zeros((LANES, ends.size, 4), np.uint64)
    values, marks, sizes = map(_across, (unit, present, segment_sums(present, ends)))
    laid_out = weighted_tiles.GappedBootstrapTiles(values, marks, sizes, spare)
    return _in_single(
        laid_out, _additions(weighted_tiles.MOST_PICKS * unit.shape[1]), weight_lengths
    )
