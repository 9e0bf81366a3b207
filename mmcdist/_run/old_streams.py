"""Recognizes the tests whose p-values were wrong, or defined otherwise, in earlier releases.

Their old checkpoints still open, with a warning, but their counts can't be added to.
"""

import copy
import re
from dataclasses import replace
from typing import Any

import numpy as np

from mmcdist._arrays import EPS, Floats, Mask, run_totals
from mmcdist._checkpoint.records import Header
from mmcdist._core.state import State
from mmcdist._data.design_spec import DesignSpec
from mmcdist._data.sources import DenseSource, RowSource
from mmcdist._designs import model_subjects
from mmcdist._designs.design import PreparedDesign, build
from mmcdist._errors import InputError
from mmcdist._kernels.grids import DOUBLE, NO_DECIMALS
from mmcdist._kernels.segment_means import segment_means
from mmcdist._messages import listed
from mmcdist._model.model_frame import ModelFrame, significant_bits
from mmcdist._model.row_survey import Found
from mmcdist._model.scoring import Scores, Tile
from mmcdist._model.units import by_units, sets_of
from mmcdist._run.old_genotypes import refers_to_vcf, was_misread
from mmcdist._run.old_ties import has_lost_ties
from mmcdist._samplers.calls import joint_ties
from mmcdist._samplers.sums.row_sums import SumSampler
from mmcdist._statistics.bootstrap_t import NO_VARIATION
from mmcdist._statistics.flipped_welch import whole_strata
from mmcdist._statistics.moran import has_fine_weights
from mmcdist._statistics.preranked import is_wide_ranking


def corrections(spec: DesignSpec, header: Header) -> list[str]:
    """List what has been corrected in a run's test since it began, as phrases."""
    streams = int(header.versions["random streams"])
    with np.errstate(all="ignore"):
        found = _after_streams_1(spec) if streams == 1 else []
        found += _after_streams_3(spec, header) if streams <= 3 else []
        return found + (_after_streams_5(spec) if streams <= 5 else [])


def lost_ties(header: Header, state: State) -> list[str]:
    """Do as `corrections`, for a fault that shows in a run's p-values and not in its test."""
    is_old = int(header.versions["random streams"]) <= 5
    is_wrong = is_old and has_lost_ties(state, header.settings.procedure)
    return ["an exact p-value that equals a threshold"] * is_wrong


def skipped_contrasts(header: Header) -> list[str]:
    """Tell of contrasts between units, which an old run left out. Its other results are right."""
    about = header.description
    is_old = int(header.versions["random streams"]) <= 5
    if not (is_old and about.contrasts and header.options.get("words", {}).get("within_units")):
        return []
    is_lost = about.skipped.reshape(len(about.contrasts), -1).all(axis=1)
    lost = listed(np.array(about.contrasts)[is_lost])
    return [
        f"An earlier mmcdist began this run, and skipped {lost}. To test contrasts between units "
        "too, run the test again with a new checkpoint path."
    ] * bool(is_lost.any())


def misread_formula(header: Header) -> list[str]:
    """Tell of a formula that an old run built other columns of. Those are all that it stored."""
    options = header.options
    if not options.get("formula") or "columns" in options.get("words", {}):
        return []
    from mmcdist._designs.formula_terms import parsed  # formulaic is slow to import

    try:
        formula = parsed(text := options["formula"])
    except InputError:
        return []
    kinds = options["variables"]
    code = " ".join(formula.expressions.keys() - kinds.keys())
    terms = set(map(formula.name_of, formula.terms))
    found = {
        "^ as a bitwise XOR": "^" in code,
        "exp10(x) as x to the 10th": "exp10(" in code,
        "a column's name as a coding": not set(formula.variables) <= kinds.keys(),
        "a category outside levels= as the reference": any(
            len(levels.split(",")) < int(kinds[name].split()[0].replace(",", ""))
            for name, levels in re.findall(r"\(`?([^(),`]+)`?,[^\[]*levels=\[(.*?)\]", code)
            if kinds.get(name, "numeric") != "numeric"
        ),
        "a %in% b as b + a:b": not set(re.findall(r"%in% ?([\w.]+)(?![\w.(])", text)) <= terms,
    }
    return [
        f"An earlier mmcdist began this run, and read {how} in {text}. Its results are those of "
        "another model. Run the test again with a new checkpoint path."
        for how, applies in found.items()
        if applies
    ]


def may_be_corrected(header: Header) -> bool:
    """Tell from its header alone whether a run could be one of those."""
    if (streams := int(header.versions["random streams"])) > 3:
        return streams <= 5 and (_flips_residuals(header.options) or refers_to_vcf(header.options))
    has_units = bool(header.options.get("words", {}).get("units"))
    is_special = header.kind in ("gene-sets", "local-moran", "joint") or refers_to_vcf(
        header.options
    )
    return streams == 1 or has_units or is_special or header.settings.procedure.is_max_t


def _flips_residuals(options: dict[str, Any]) -> bool:
    in_model = any(test["flips"] for test in options.get("tests", []))
    return in_model or options.get("resampling") == "flip"


def _after_streams_5(spec: DesignSpec) -> list[str]:
    if was_misread(spec):
        return ["some of the dosages or calls in its VCF"]
    if not _flips_residuals(spec.options):
        return []
    if "tests" in spec.options:
        subjects = model_subjects.flipped_whole(spec)
    else:
        subjects = whole_strata(by_units(ModelFrame.of(spec))[0])
    return [] if subjects is None else ["sign flips beside subjects of two or three samples"]


def _after_streams_3(spec: DesignSpec, header: Header) -> list[str]:
    arrays, options, is_maximum = spec.arrays, spec.options, header.settings.procedure.is_max_t
    about = header.description
    if spec.kind == "cluster-mass":
        about = build(replace(spec, kind=options["inner"], labels=None)).description
    has_skipped = bool(about.skipped.any())
    found = {"skipped rows, which it left out of the maximum": is_maximum and has_skipped}
    if spec.matrix is not None:
        frame = ModelFrame.of(spec)
        ranks = options["statistic"] in ("rank", "custom")
        found["ties of the means of units"] = frame.units is not None and _has_close_means(
            frame, ranks
        )
        found["a huge value of the trait or a covariate"] = (
            is_maximum
            and options["statistic"] not in ("rank", "spearman")
            and _has_huge_value(frame)
        )
    elif spec.kind == "gene-sets" and options["statistic"] == "gsea":
        scores = DenseSource(arrays["scores"][None], private=True)
        is_wide = is_wide_ranking(scores, significant_bits(options["eps"]))
        found["ties beside a huge or tiny gene score"] = is_wide
    elif spec.kind == "local-moran":
        found["ties beside a tiny spatial weight"] = _has_fine_weights(spec)
    elif spec.kind == "joint":
        found["ties of a Joint whose terms cancel"] = _has_coarse_statistics(spec)
    return [phrase for phrase, applies in found.items() if applies]


def _has_close_means(frame: ModelFrame, ranks: bool) -> bool:
    """Tell whether the last digit of a mean of rounded values could have changed a tie."""
    sets = sets_of(frame)[1]

    def observe(tile: Tile) -> Found:
        means = np.sort(segment_means(tile.held, sets)[0], axis=1)
        scale = np.where(tile.grid.decimals == NO_DECIMALS, 4 * EPS, 4 * 2.0**-tile.grid.bits)
        is_close = np.diff(means) <= scale[:, None] * abs(means[:, 1:])
        is_at_risk = (tile.grid.error_l1 > 0) & (ranks | (tile.grid.decimals != NO_DECIMALS))
        return {"close": is_at_risk & (is_close & (means[:, 1:] != 0)).any(axis=1)}

    varying = [
        c for c in frame.nuisance_columns if np.unique([c, sets], axis=1).shape[1] > sets.max() + 1
    ]
    for column in varying if ranks else []:
        means = np.sort(np.bincount(sets, column) / np.bincount(sets))
        if (np.diff(means) <= 1e-6 * abs(column).max()).any():
            return True
    return bool(frame.scores(signed=True).survey(observe).run(frame.matrix.shape[0])["close"].any())


def _has_huge_value(frame: ModelFrame) -> bool:
    """Tell whether a column's rounding could show: beside a missing value, or in any row."""
    columns = np.vstack([frame.nuisance_columns, frame.tested_columns])
    if not columns.size:
        return False
    tile = Scores(DenseSource(columns, private=True), DOUBLE).tile(np.arange(len(columns)))
    ordered = np.sort(tile.values, axis=1)
    steps = np.diff(ordered) / np.ptp(ordered, axis=1, keepdims=True)
    is_lopsided = (steps.max(axis=1) > 0.99) & (np.count_nonzero(steps, axis=1) > 1)
    if tile.is_wide(squared=False).any():
        return True
    chunks = map(frame.matrix.read, frame.matrix.chunks() if is_lopsided.any() else [])
    return any(np.isnan(chunk.values).any() for chunk in chunks)


def _has_fine_weights(spec: DesignSpec) -> bool:
    weights, sizes = spec.arrays["weights"], np.diff(spec.arrays["link_starts"])
    values = DenseSource(spec.arrays["site_values"][None], private=True)
    tile = Scores(values, significant_bits(spec.options["eps"])).tile(np.arange(1))
    if tile.is_wide(squared=False)[0]:  # such rows were exact already
        return False
    weights = weights / np.repeat(run_totals(weights, sizes), sizes)
    return bool(has_fine_weights(weights, sizes, float(tile.detail.finest[0])).any())


def _has_coarse_statistics(spec: DesignSpec) -> bool:
    """Without its function, only the observed statistics can tell."""
    observed, eps = spec.arrays["observed"], spec.options["eps"]
    if not (rows := np.flatnonzero(np.isfinite(observed))).size:
        return False
    if not spec.function:
        return bool(eps > EPS and (observed[rows] % 1).any())
    rounding = joint_ties.measure(observed, rows, eps, spec.function)
    is_coarse = rounding.eps > EPS and bool((observed[rows] % 1).any())
    return is_coarse or bool((rounding.by_cancellation > rounding.by_size).any())


def _after_streams_1(spec: DesignSpec) -> list[str]:
    if spec.matrix is None:
        return []
    if (statistic := spec.options["statistic"]) == "custom":
        return ["ties of a statistic of your own"]
    frame = ModelFrame.of(spec)
    welch = statistic == "welch"
    ranks = statistic in ("rank", "spearman")
    covariates = [] if frame.covariates is None else list(frame.covariates.T)
    columns = covariates + ([] if frame.trait is None else [frame.trait])
    enumerated = welch or bool(columns) or spec.kind == "k-sample"
    stratified = frame.stratum_ends.size > 1
    # Ranks of the stored values themselves never had a tolerance.
    has_tolerance = not ranks or spec.kind == "paired"
    scores, squared = frame.scores(), enumerated or spec.kind == "bootstrap"
    widths = scores.survey(lambda tile: {"wide": _is_wide(tile, squared=squared)})
    is_wide = bool(widths.run(scores.shape[0])["wide"].any())
    has_gaps = bool(scores.has_gaps.any())
    found = {
        "exact counts with strata and missing values": enumerated and stratified and has_gaps,
        "ties in single or half precision": has_tolerance and _is_coarse(spec.matrix, frame.bits),
        "ties beside an outlier or a large offset": has_tolerance and is_wide,
        "ties in the trait or a covariate": any(_is_awkward(c, has_gaps) for c in columns),
        "Welch's t in strata": welch and stratified,
        "infinite values of t": welch and frame.sign != 0 and _has_infinite_statistic(spec),
        "ranks with a numeric covariate": ranks and any(len(set(c)) > 2 for c in covariates),
        "bootstraps of groups with no variation": spec.kind == "bootstrap"
        and _has_flat_group(spec),
    }
    return [phrase for phrase, applies in found.items() if applies]


def continuing(design: PreparedDesign, streams: int) -> PreparedDesign:
    """Keep an old run's split of epsilon, and the kind of bounds that it has stored."""
    if streams > 4:
        return design
    sampler, options = copy.copy(design.sampler), design.spec.options
    tilter = sampler.earlier_tilter()
    is_reserved = tilter is not None and streams > 1
    if streams == 1 and isinstance(sampler, SumSampler) and options["statistic"] != "welch":
        on_lattice = sampler.lattice.tilter(earlier=True)  # only those could tilt
        tilter, is_reserved = on_lattice or tilter, on_lattice is not None
    if tilter := copy.copy(tilter or sampler.tilter):
        tilter.costs = tilter.costs._replace(reserved=is_reserved)
    sampler.tilter = tilter
    return replace(design, sampler=sampler)


def _has_infinite_statistic(spec: DesignSpec) -> bool:
    statistic = build(spec).description.statistic
    return statistic is not None and bool(np.isinf(statistic).any())


def _has_flat_group(spec: DesignSpec) -> bool:
    description = build(spec).description
    return bool(np.any(description.skip_code == 1 + description.skip_reasons.index(NO_VARIATION)))


def _is_coarse(matrix: RowSource, bits: int) -> bool:
    """Tell whether values had a low precision, now or before they became float64."""
    for rows in matrix.chunks():
        values = np.nan_to_num(matrix.read(rows).values)
        if bits < DOUBLE:
            coarse = (values % 1).any() or (abs(values) > 2 ** (bits - 1)).any()
        else:  # halves, quarters and the like fit float32 too, but are exact
            with np.errstate(over="ignore"):
                coarse = (values.astype(np.float32) == values).all() and (values * 256 % 1).any()
        if coarse:
            return True
    return False


def _is_wide(tile: Tile, *, squared: bool) -> Mask:
    spread = abs(tile.values).max(axis=1) * tile.grid.unit
    far_from_0 = (spread > 0) & (abs(tile.grid.origin) > 1e8 * spread)
    return tile.is_wide(squared=squared) | far_from_0


def _is_awkward(column: Floats, has_gaps: bool) -> bool:
    as_row = DenseSource(column[None], private=True)
    tile = Scores(as_row, DOUBLE).tile(np.arange(1))
    # A gap at a value a thousand times the others' range was enough to lose ties.
    return bool(tile.detail.finest < (1e-3 if has_gaps else 1e-7)) or _is_coarse(as_row, DOUBLE)
