"""Gene sets in a ranked list."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mmcdist import _checks, _defaults
from mmcdist._data import keys
from mmcdist._data.design_spec import DesignSpec
from mmcdist._data.sources import DenseSource
from mmcdist._designs.design import Test
from mmcdist._designs.gene_inputs import (
    DUPLICATES,
    Choices,
    MatchedGenes,
    date_warnings,
    matched_genes,
)
from mmcdist._errors import InputError
from mmcdist._messages import counted, listed, setting
from mmcdist._model.model_frame import significant_bits
from mmcdist._model.row_survey import RowSurvey
from mmcdist._statistics import preranked
from mmcdist._statistics.prepared import PreparedStatistic

_STATISTICS = {
    "gsea": (
        preranked.enrichment,
        "a preranked gene set enrichment test, whose p-value is conditional on the score's sign",
        "normalized enrichment score (an estimate)",
    ),
    "mean": (
        preranked.mean_score,
        "a two-sided permutation test of the gene set's mean score",
        "set's mean score minus that of all genes",
    ),
}
_MANY_TIES = 0.05


class GeneSets(Test):
    """Tests of whether each gene set lies towards an end of a ranked list.

    A resample is a random set of the same size. That ignores the correlation between genes, so a
    discovery says where a set lies in this list, and not that it would in another experiment.

    Parameters
    ----------
    scores : Series, mapping, DataFrame, Result or path
        A score for each gene, such as a t statistic, or the path of a .rnk file or a table. Of a
        `Result` (or its table), the statistic is taken, or the effect where only that has a sign.
        Genes with NaN are left out, and ties keep their order.
    sets : mapping, DataFrame or path
        Each set's name and genes, a table with a row for each set and gene, or the path of a .gmt,
        a .gmx or such a table. Genes are matched as text. Those that aren't in the list are left
        out, and one that repeats counts once.
    statistic : {"gsea", "mean"}
        The enrichment score of GSEA and fgsea, or the set's mean score, in both directions.
    min_size, max_size : int
        A set with fewer or more of the list's genes is skipped.
    columns : str, optional
        A table's column of scores. By default, its only column of numbers.
    id_column : str, optional
        Its column of genes. By default, the one that clearly matches the sets best.
    where : mapping, optional
        Take only the rows that have these values, as ``{"cluster": 0}``.
    duplicates : {"largest", "mean", "first"}, optional
        Which score to keep of a gene that has several. "largest" is the furthest from 0. By
        default such a gene is refused.

    Examples
    --------
    >>> import mmcdist
    >>> scores = {f"g{i}": 50 - i for i in range(100)}
    >>> sets = {"top": ["g0", "g2", "g3", "g7"], "spread": ["g5", "g40", "g60", "g95"]}
    >>> result = mmcdist.run(mmcdist.GeneSets(scores, sets, min_size=3), seed=1)
    >>> result.hypotheses[result.rejected].tolist()
    ['top']
    """

    _kind, _resample_name = "gene-sets", "random set"

    def __init__(
        self,
        scores: Any,
        sets: Any,
        *,
        statistic: str = "gsea",
        min_size: int = _defaults.MIN_SET_SIZE,
        max_size: int = _defaults.MAX_SET_SIZE,
        columns: str | None = None,
        id_column: str | None = None,
        where: Any = None,
        duplicates: str | None = None,
    ) -> None:
        options: dict[str, Any] = {"statistic": _checks.choice("statistic", statistic, _STATISTICS)}
        least = options["min_size"] = _checks.whole_number("min_size", min_size, least=1)
        options["max_size"] = _checks.whole_number("max_size", max_size, least=least)
        if duplicates is not None:
            _checks.choice(setting("duplicates"), duplicates, DUPLICATES)
        found = matched_genes(scores, sets, Choices(columns, id_column, where, duplicates))
        place_of = {gene: place for place, gene in enumerate(found.genes)}
        places = [sorted(place_of[x] for x in own if x in place_of) for own in found.members]
        _check_overlap(found, list(map(len, places)), options)
        arrays = {
            "scores": found.scores,
            "places": np.array([place for own in places for place in own], np.int64),
            "set_starts": np.cumsum([0, *map(len, places)]),
        }
        options |= {"m": len(places), "genes": found.genes, "eps": found.eps, "notes": found.notes}
        theirs = set().union(*found.members)
        options["notes"] += date_warnings(list(theirs - place_of.keys()), "The collection of sets")
        self._adopt(DesignSpec(self._kind, options, arrays, found.set_names))
        self._reading = [
            found.source,
            f"Of the list's {len(place_of):,} genes, {np.unique(arrays['places']).size:,} are "
            f"among the {len(theirs):,} of the sets. It begins with {listed(found.genes, 3)}.",
        ]

    @classmethod
    def _prepare(cls, spec: DesignSpec) -> RowSurvey[PreparedStatistic]:
        options, scores = spec.options, spec.arrays["scores"]
        places, starts = spec.arrays["places"], spec.arrays["set_starts"]
        sizes, least, most = np.diff(starts), options["min_size"], options["max_size"]
        skips = {
            f"the set has fewer than {least:,} of the list's genes": sizes < least,
            f"the set has more than {most:,} of the list's genes": sizes > most,
            "the set holds the whole list": sizes == scores.size,
        }
        sets = preranked.RankedSets(
            np.array(options["genes"], object),
            DenseSource(scores[None], private=True),
            significant_bits(options["eps"]),
            places,
            starts,
            ~np.any(list(skips.values()), axis=0),
        )
        prepared = _STATISTICS[options["statistic"]][0](sets)
        tied = np.count_nonzero(pd.Series(scores).duplicated(keep=False))
        many_ties = (
            f"{tied / scores.size:.0%} of the scores are tied, and keep their order in the input. "
            "If that has to do with the sets, as alphabetical order does, use "
            f"{setting('statistic', 'mean')}."
        )
        is_risky = options["statistic"] == "gsea" and tied > _MANY_TIES * scores.size
        columns, skips = {"size": sizes} | prepared.columns, skips | prepared.skips
        warnings = [many_ties] * bool(is_risky) + date_warnings(options["genes"])
        return RowSurvey.needless(
            replace(prepared, skips=skips, columns=columns, warnings=warnings)
        )

    @classmethod
    def _describe(cls, spec: DesignSpec) -> tuple[str, str]:
        return _STATISTICS[spec.options["statistic"]][1:]

    @classmethod
    def _count_samples(cls, spec: DesignSpec) -> str:
        return (
            f"The list ranked {counted(len(spec.options['genes']), 'gene')}. Each set was compared "
            "with random sets of its size, which ignores any correlation between genes."
        )


def _check_overlap(found: MatchedGenes, sizes: list[int], options: dict[str, Any]) -> None:
    """Refuse sets of which none can be tested, and say whether their names or sizes are why."""
    least, most, genes = options["min_size"], options["max_size"], found.genes
    theirs = set().union(*found.members)
    shared = len(theirs.intersection(genes))
    by_case = len(set(map(str.upper, theirs)) & set(map(str.upper, genes)))
    any_fits = any(least <= size <= most for size in sizes)
    if any_fits and 5 * shared >= by_case:
        return
    if 10 * shared > min(len(theirs), len(genes)) and not any_fits:
        raise InputError(
            f"No set has from {least:,} to {most:,} of the list's genes: they have from "
            f"{min(sizes):,} to {max(sizes):,}. Change {setting('min_size')} or "
            f"{setting('max_size')}."
        )
    cause = "."
    if by_case > 2 * shared:
        cause = ": these differ in letter case, as mouse and human symbols do."
    elif alike := keys.comparables(theirs) & keys.comparables(genes):
        versions = (
            ": these differ by Ensembl's version, such as .17 in ENSG00000141510.17. Remove it."
        )
        cause = versions if min(alike).startswith("ens") else ": these are spelt differently."
    raise InputError(
        f"The sets hold {shared:,} of the list's {len(genes):,} genes. The list has "
        f"{listed(genes, 3)}, and the sets have {listed(sorted(theirs), 3)}. Use one kind of id in "
        f"both{cause}"
    )
