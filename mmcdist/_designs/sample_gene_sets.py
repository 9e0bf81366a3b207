"""Gene sets, with resamples of the samples. `GeneSets` makes this test when it is given one."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mmcdist._arrays import Ints
from mmcdist._data.convert import id_text
from mmcdist._data.design_spec import DesignSpec
from mmcdist._data.sources import DenseSource
from mmcdist._designs import registry
from mmcdist._designs.design import PreparedDesign, Test, build_map, checked_test
from mmcdist._designs.gene_inputs import Choices, date_warnings, matched_genes
from mmcdist._designs.map_design import MapTest
from mmcdist._designs.matrix_design import MatrixTest
from mmcdist._designs.set_sizes import placed_sets, size_skips
from mmcdist._diagnostics.excerpt import some_rows
from mmcdist._errors import InputError
from mmcdist._kernels import walk_maps
from mmcdist._kernels.grids import DOUBLE
from mmcdist._messages import counted, listed, setting
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.resampling import SignFlips
from mmcdist._model.row_survey import RowSurvey
from mmcdist._model.units import by_units
from mmcdist._samplers.maps.max_t import Steps
from mmcdist._samplers.maps.statistic_map import StatisticMap
from mmcdist._samplers.walks.map_walks import PILOT, MapWalkSampler
from mmcdist._statistics import preranked, signal_to_noise
from mmcdist._statistics.prepared import PreparedStatistic

RANKINGS = ("t", "signal-to-noise")
_CONDITIONAL = ", whose p-value is conditional on the score's sign,"
_RARE_SIGN = "fewer than 1 in 100 resamples have an enrichment score of the set's sign"


class SampleGeneSets(MapTest):
    """`options` are those of `GeneSets`."""

    _kind, _has_own_maxima = "sample-gene-sets", True

    def __init__(self, test: Test, sets: Any, options: dict[str, Any]) -> None:
        inner = _checked_inner(test, options["ranking"])
        assert inner.matrix is not None
        m = inner.matrix.shape[0]
        genes = pd.Index(list(map(id_text, range(m) if inner.labels is None else inner.labels)))
        if (twice := genes[genes.duplicated() & ~genes.isin(["", "NA", "nan"])].unique()).size:
            raise InputError(
                f"These genes have several rows: {listed(twice, 5)}. Keep one for each, by a rule "
                "that doesn't look at the groups, such as the row with the highest mean."
            )
        rows = pd.Series(-np.arange(m), genes)[~genes.duplicated(keep=False)]
        found = matched_genes(rows, sets, Choices(None, None, None, None))
        arrays, matching, notes = placed_sets(found, options)
        arrays["places"] = -found.scores[arrays["places"]].astype(np.int64)
        options["notes"] = inner.options["notes"] + [x for x in notes if "with no name" not in x]
        self._wrap(
            test, options | {"m": len(found.members), "genes": list(genes)}, arrays, found.set_names
        )
        self._reading = [*self._reading, matching]

    @classmethod
    def _prepare(cls, spec: DesignSpec) -> RowSurvey[PreparedStatistic]:
        test: type[MatrixTest] = registry.class_of(spec.options["inner"])
        genes, starts = np.array(spec.options["genes"], object), spec.arrays["set_starts"]
        inner = replace(
            spec, kind=spec.options["inner"], options=spec.options | {"m": genes.size}, labels=genes
        )
        maps, skips = _ranking(inner), size_skips(spec.options, np.diff(starts), genes.size)
        walked = ~np.any(list(skips.values()), axis=0)
        sets = walk_maps.Sets(spec.arrays["places"].astype(np.uint32), starts)
        sampler = MapWalkSampler(maps, sets, np.flatnonzero(walked))

        r = np.sign(sampler.u) * np.sqrt(abs(sampler.u))
        order = np.argsort(np.floor((1.5 - r) / walk_maps.KEY_STEP + 0.5), kind="stable")
        is_finite, endless = 1 - r * r > walk_maps.NO_RESIDUAL, np.sign(r) * walk_maps.INFINITE
        scores = np.where(is_finite, maps.unbounded(sampler.u), endless)[order]
        places = np.argsort(order)[spec.arrays["places"]]
        places = places[np.lexsort((places, np.repeat(np.arange(walked.size), np.diff(starts))))]
        source = DenseSource(scores[None], private=True)
        ranked = preranked.RankedSets(genes[order], source, DOUBLE, places, starts, walked)
        prepared = preranked.tabulated(
            ranked, scores, abs(scores), sampler, sampler.observed, sampler.normalized
        )
        arrangements, shares = maps.resampling.arrangements, np.nan_to_num(sampler.shares, nan=1)
        of_its_sign = shares if arrangements <= PILOT else np.ones(shares.size)
        assert inner.matrix is not None
        warnings = test._check_level(inner, some_rows(inner.matrix).run(genes.size))
        return RowSurvey.needless(
            replace(
                prepared,
                skips=skips | {_RARE_SIGN: shares < 0.01},
                smallest_p=1 / (arrangements * of_its_sign),
                warnings=warnings + date_warnings(spec.options["genes"]),
                columns={"size": ranked.sizes} | prepared.columns,
                samples=f"Each resample ranked {counted(genes.size, 'gene')} by {maps.title}.",
            )
        )

    @classmethod
    def _for_max_t(
        cls, design: PreparedDesign, tested: Ints, *, step_down: bool
    ) -> tuple[PreparedDesign, Steps]:
        assert isinstance(design.sampler, MapWalkSampler)
        sampler, steps = design.sampler.of_maxima(tested, step_down=step_down)
        about = design.description
        how = "One resample served all sets, which were compared by the size of their NES."
        title = about.title.replace(_CONDITIONAL, "")
        about = replace(
            about, statistic=about.effect, title=title, samples=f"{about.samples} {how}"
        )
        return replace(design, sampler=sampler, description=about, smallest_p=None), steps

    @classmethod
    def _describe(cls, spec: DesignSpec) -> tuple[str, str]:
        inner = registry.class_of(spec.options["inner"])._describe(spec)[0]
        title = f"a gene set enrichment test{_CONDITIONAL} with the resamples of {inner}"
        return title, preranked.EFFECT


def _checked_inner(test: Test, ranking: str) -> DesignSpec:
    inner = checked_test(test)._spec
    if not isinstance(test, MatrixTest) or inner.function or "contrasts" in inner.options:
        raise InputError(
            "GeneSets needs one comparison with a built-in statistic, such as TwoSample(data, "
            "groups), whose rows are the genes. For any other, pass its result as the scores."
        )
    if inner.options["alternative"] != "two-sided":
        raise InputError(
            "A gene set is tested towards the end of the list that it lies at. Leave out "
            f"{setting('alternative')}."
        )
    is_plain = inner.kind == "two-sample" and not (
        inner.options["covariates"] or "resampling" in inner.options
    )
    if ranking != "t" and not (is_plain and inner.options["statistic"] != "rank"):
        raise InputError(
            "The signal-to-noise ratio is of the values of two groups whose labels are shuffled, "
            f"with no covariates. For this test, use {setting('ranking', 't')}."
        )
    return inner


def _ranking(inner: DesignSpec) -> StatisticMap:
    """Give the map by which genes are ranked."""
    maps = build_map(inner)
    if maps.is_f:
        raise InputError(
            "F has no sign, so it ranks no gene as up or down. Compare two of the groups, or test "
            "the sets in the ranking by F, with GeneSets(result, sets, statistic='mean')."
        )
    if isinstance(maps.resampling, SignFlips):  # flipping every sign turns the list over
        return replace(maps, resampling=SignFlips(maps.n, blocks=maps.resampling.blocks))
    if inner.options["ranking"] == "t":
        return maps
    frame, averaging = by_units(ModelFrame.of(inner))
    return averaging.then(lambda _: signal_to_noise.as_map(frame)).run(frame.matrix.shape[0])
