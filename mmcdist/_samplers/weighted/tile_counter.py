"""Counts exceedances in tiles of rows, with `mmcdist._kernels.weighted_screen`."""

from collections.abc import Sequence

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._kernels import weighted_screen, weighted_tiles
from mmcdist._kernels.lane_draws import LaneDraws
from mmcdist._kernels.rng import Blocks
from mmcdist._kernels.simd import LANES, aligned_zeros
from mmcdist._kernels.weighted_screen import FullRows
from mmcdist._model.resampling import Bootstraps, Resampling
from mmcdist._samplers.weighted.form import Form, Margin
from mmcdist._samplers.weighted.unit_rows import UnitRows, across_lanes, marked_places


def count_in_tiles(
    form: Form, resampling: Resampling, rows: FullRows, batches: Sequence[Blocks], *, has_gaps: bool
) -> Ints:
    """Count for rows that all have gaps, or none."""
    model, ends, (m, n) = form.weighting, resampling.ends, rows.values.shape
    if has_gaps:
        # Rows of like length share a tile, and the samples of a group stay together.
        order = np.argsort(np.isnan(rows.values).sum(axis=1), kind="stable")
        columns = np.lexsort((*form.groups, np.searchsorted(ends, np.arange(n), "right")))
        values, weights, terms, whiteners = (x[order] if len(x) == m else x for x in rows)
        values, weights, groups = (x.take(columns, axis=-1) for x in (values, weights, form.groups))
        rows = FullRows(values, weights, terms, whiteners)
    else:
        order, (rows, groups) = np.arange(m), form.placed(rows)
    with np.errstate(all="ignore"):
        unit_rows = UnitRows(rows, groups, resampling, has_gaps=has_gaps)
        margin, rounded = form.screen(unit_rows)
        screen = _screen(margin, margin.band(*unit_rows.errors(rounded)), rounded.units)
    draws = LaneDraws.allocate(ends, replace=isinstance(resampling, Bootstraps))
    scratch = weighted_screen.Scratch(
        aligned_zeros((weighted_tiles.TOGETHER, 2, screen.slope.shape[1], LANES), np.float32),
        np.zeros(LANES, np.float32),
        np.zeros(n, np.uint32),
        *marked_places(np.count_nonzero(rows.weights, axis=0) > 0),
        aligned_zeros((2, len(model.weights), LANES), float),
    )
    counts = np.zeros((len(batches), m), np.int64)
    for blocks, tally in zip(batches, counts, strict=True):
        weighted_screen.count(model, rows, rounded.tiles, screen, draws, blocks, scratch, tally)
    return counts[:, np.argsort(order)]


def _screen(margin: Margin, band: Floats, units: Floats) -> weighted_screen.Screen:
    # A row with no variation has no cutoff. All of its resamples are exceedances.
    flat = np.isnan(margin.base + margin.by_square.sum(axis=1))
    by_sum = (margin.slope * units, margin.curvature * units**2, margin.by_square)
    slope, curvature, by_square = (across_lanes(np.where(flat[:, None], 0, x)) for x in by_sum)
    return weighted_screen.Screen(
        slope,
        curvature,
        by_square,
        across_lanes(np.where(flat, 0, margin.shift)),
        across_lanes(np.where(flat, 1, margin.base), padding=-1),
        across_lanes(np.where(flat, 0, band)),
    )
