"""A gene's largest squared correlation with the variants in its window, as FastQTL defines it.

The intercept and the covariates are taken off each variant, and off the phenotype. A resample
shuffles the raw phenotype, or as in Freedman and Lane's method its residuals, and takes them off
again. The observed statistic is the same either way.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._data.genotypes import Genotypes, Variants
from mmcdist._kernels import window_links, window_scan
from mmcdist._kernels.window_links import SCALE
from mmcdist._kernels.window_scan import TOLERANCE, Window
from mmcdist._model.model_columns import unrounded
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.row_survey import Found, RowSurvey
from mmcdist._samplers.maps.standardized import Standardized, centred_scores
from mmcdist._samplers.windows.gene_windows import GeneWindows, residuals_of
from mmcdist._samplers.windows.window_sampler import WindowSampler, cost_of, shuffle_of
from mmcdist._statistics.prepared import PreparedStatistic

_PILOT_KEY, _PILOT = np.arange(31, 35, dtype=np.uint64), 512
_STEP = 64  # genes, which mostly share their variants
_FLAT = 1e-7  # of a phenotype's length; covariates that leave less leave nothing to test
_COUNTS = ("variants", "best", "degrees", "cost", "arrangements")
_NUMBERS = (*_COUNTS, "squared", "slope", "error", "maf", "least", "shape", "scale")


def largest_square(values: Floats, genotypes: Floats, covariates: Floats, order: Ints) -> float:
    """Define it for one gene in the resample `order`. Both tables have a column for each person."""
    columns = np.vstack([np.ones(values.size), covariates]).T
    both = np.vstack([values[order], genotypes]).T
    left = both - columns @ np.linalg.lstsq(columns, both, rcond=None)[0]
    return float(np.max(np.corrcoef(left.T)[0, 1:] ** 2))


def _nominal_p(squared: Floats, degrees: Floats | int) -> Floats:
    """Give the t test's two-sided p-value for a squared correlation."""
    return np.maximum(special.betainc(degrees / 2, 0.5, 1 - np.minimum(squared, 1)), 1e-300)


def _null_law(window: Window, degrees: int) -> tuple[float, float]:
    """Fit P(least nominal p ≤ x) = 1 − exp(−(x / scale)^shape) to the lower half of a pilot."""
    orders = shuffle_of(window).pilot(_PILOT_KEY, _PILOT).astype(np.uint32)
    _, largest = window_scan.go_through(
        window, orders, window_scan.Scratch.allocate(orders.shape[1])
    )
    half = np.sort(np.nan_to_num(largest, nan=1))[: _PILOT // 2 - 1 : -1]
    logs = np.log(_nominal_p(half**2, degrees))
    levels = np.log(-np.log1p(-(np.arange(half.size) + 0.7) / (_PILOT + 0.4)))
    slope = float(np.sum(logs * (levels - levels.mean())) / np.square(levels - levels.mean()).sum())
    return 1 / max(slope, 1e-6), math.exp(logs.mean() - slope * levels.mean())


def prepare(
    frame: ModelFrame,
    genotypes: Genotypes,
    variants: Variants,
    spans: Ints,
    sites: Ints,
    min_maf: float,
    *,
    shuffles_residuals: bool,
) -> RowSurvey[PreparedStatistic]:
    """Find each gene's best variant. `spans` hold its variants, and `sites` its position."""
    phenotypes = Standardized(frame.scores(), partial(centred_scores, frame.stratum_ends))
    columns = frame.nuisance_columns
    windows = GeneWindows(
        phenotypes,
        genotypes,
        spans,
        unrounded(columns) if columns.size else columns,
        min_maf,
        shuffles_residuals=shuffles_residuals,
    )

    def of_gene(row: int) -> dict[str, Any]:
        if not (found := windows.of_gene(row)):
            return {}
        (links, y, basis, _), scales = found.window, found.window.links.facts[:, SCALE]
        left = residuals_of(found.window)
        length, degrees = math.sqrt(np.square(left).sum()), y.size - 2 - len(basis)
        known = {"variants": np.count_nonzero(scales), "degrees": degrees}
        if not (known["variants"] and length > _FLAT and degrees > 0):
            return known
        parts = window_links.products(links, left) * scales
        best = np.argmax((abs(parts) >= abs(parts).max() - TOLERANCE) & (scales > 0))  # the first
        r, frequency = min(abs(parts).max() / length, 1), found.frequencies[best]
        unit = (
            np.nanstd(frame.matrix.read(np.array([row])).dense()) * math.sqrt(y.size) * scales[best]
        )
        shuffled = windows.to_shuffle(found.window)
        shape, scale = _null_law(shuffled, degrees)
        return known | {
            "best": found.first + best,
            "squared": r * r,
            "slope": parts[best] * unit * (-1 if frequency > 0.5 else 1),
            "error": length * unit * math.sqrt((1 - r * r) / degrees),
            "maf": min(frequency, 1 - frequency),
            "least": r - TOLERANCE / length,
            "cost": cost_of(found.window),
            "arrangements": shuffle_of(shuffled).arrangements,
            "shape": shape,
            "scale": scale,
        }

    def observe(rows: Ints) -> Found:
        genes = list(map(of_gene, rows.tolist()))
        return {
            name: np.array([gene.get(name, np.nan) for gene in genes], float) for name in _NUMBERS
        }

    return RowSurvey(observe, partial(_conclude, windows, variants, spans, sites), _STEP)


def _conclude(
    windows: GeneWindows, variants: Variants, spans: Ints, sites: Ints, found: Found
) -> PreparedStatistic:
    is_tested, best = ~np.isnan(found["best"]), np.nan_to_num(found["best"]).astype(np.int64)
    named = [
        variants.name_and_allele(x) if own else ["", ""]
        for x, own in zip(best, is_tested, strict=True)
    ]
    names, alleles = np.array(named, object).T
    columns: dict[str, Array] = {
        "variants": np.nan_to_num(found["variants"]).astype(np.int64),
        "best_variant": names,
        "counted_allele": alleles,
        "distance": np.where(is_tested, variants.positions[best] - sites, np.nan),
        "maf": found["maf"],
        "slope": found["slope"],
        "standard_error": found["error"],
        "p_nominal": _nominal_p(found["squared"], found["degrees"]),
    }
    skips = {
        "no variant lies in the window": spans[:, 0] == spans[:, 1],
        "the values are too few for the covariates": ~(found["degrees"] > 0),
        "no variant in the window varies, or is common enough": found["variants"] == 0,
        "the phenotype is constant, or follows from the covariates": ~is_tested,
    }
    arrangements = np.nan_to_num(found["arrangements"], nan=1)
    sampler = WindowSampler(windows, found["least"], np.nan_to_num(found["cost"]), arrangements)
    details = {"null_shape": found["shape"], "null_scale": found["scale"]}
    return PreparedStatistic(
        sampler,
        found["squared"],
        found["slope"],
        skips,
        1 / arrangements,
        columns=columns,
        details=details,
    )
