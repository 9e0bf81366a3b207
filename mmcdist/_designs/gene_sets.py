"""Gene sets in a ranked list."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmcdist import _checks, _defaults
from mmcdist._data.containers import explained, familiar
from mmcdist._data.convert import as_vector, id_text
from mmcdist._data.design_spec import DesignSpec
from mmcdist._data.sources import DenseSource
from mmcdist._designs.design import Test
from mmcdist._errors import InputError
from mmcdist._io.formats.gene_lists import read_gmt, read_values
from mmcdist._io.read_request import ReadRequest
from mmcdist._messages import counted, listed
from mmcdist._results.result import Result
from mmcdist._statistics import set_scores
from mmcdist._statistics.model_frame import significant_bits
from mmcdist._statistics.prepared import PreparedStatistic
from mmcdist._statistics.survey import Survey

_STATISTICS = {
    "gsea": (
        set_scores.enrichment,
        "a preranked gene set enrichment test, whose p-value is conditional on the score's sign",
        "normalized enrichment score (an estimate)",
    ),
    "mean": (
        set_scores.mean_score,
        "a two-sided permutation test of the gene set's mean score",
        "set's mean score minus that of all genes",
    ),
}
_MANY_TIES = 0.05
_MOST_SETS = 500_000  # all of MSigDB has some 35,000


class GeneSets(Test):
    """Tests of whether each gene set lies towards an end of a ranked list.

    A resample is a random set of the same size. That ignores the correlation between genes, so a
    discovery says where a set lies in this list, and not that it would in another experiment.

    Parameters
    ----------
    scores : Series, mapping, Result or path
        A score for each gene, such as a t statistic, or the path of a .rnk file. Of a `Result`
        (or its table), the statistic is taken, or the effect where only that has a sign. Genes
        with NaN are left out, a gene that repeats is refused, and ties keep their order.
    sets : mapping or path
        Each set's name and genes, or the path of a .gmt file. Genes are matched as text. Those
        that aren't in the list are left out, and one that repeats counts once.
    statistic : {"gsea", "mean"}
        The enrichment score of GSEA and fgsea, or the set's mean score, in both directions.
    min_size, max_size : int
        A set with fewer or more of the list's genes is skipped.

    Examples
    --------
    >>> import mmcdist
    >>> scores = {f"g{i}": 50 - i for i in range(100)}
    >>> sets = {"top": ["g0", "g2", "g3", "g7"], "spread": ["g5", "g40", "g60", "g95"]}
    >>> result = mmcdist.run(mmcdist.GeneSets(scores, sets, min_size=3), seed=1)
    >>> result.hypotheses[result.rejected].tolist()
    ['top']
    """

    _kind = "gene-sets"

    def __init__(
        self,
        scores: Any,
        sets: Any,
        *,
        statistic: str = "gsea",
        min_size: int = _defaults.MIN_SET_SIZE,
        max_size: int = _defaults.MAX_SET_SIZE,
    ) -> None:
        options: dict[str, Any] = {"statistic": _checks.choice("statistic", statistic, _STATISTICS)}
        least = options["min_size"] = _checks.whole_number("min_size", min_size, least=1)
        options["max_size"] = _checks.whole_number("max_size", max_size, least=least)
        genes, values, eps, notes = _ranked(_as_series(scores))
        names, members = _as_sets(sets)
        place_of = {gene: place for place, gene in enumerate(genes)}
        places = [sorted(place_of[gene] for gene in own if gene in place_of) for own in members]
        _check_overlap(genes, members, list(map(len, places)), options)
        arrays = {
            "scores": values,
            "places": np.array([place for own in places for place in own], np.int64),
            "set_starts": np.cumsum([0, *map(len, places)]),
        }
        options |= {"m": len(names), "genes": genes, "eps": eps, "notes": notes}
        self._adopt(DesignSpec(self._kind, options, arrays, names))

    @classmethod
    def _prepare(cls, spec: DesignSpec) -> Survey[PreparedStatistic]:
        options, scores = spec.options, spec.arrays["scores"]
        places, starts = spec.arrays["places"], spec.arrays["set_starts"]
        sizes, least, most = np.diff(starts), options["min_size"], options["max_size"]
        skips = {
            f"the set has fewer than {least:,} of the list's genes": sizes < least,
            f"the set has more than {most:,} of the list's genes": sizes > most,
            "the set holds the whole list": sizes == scores.size,
        }
        sets = set_scores.RankedSets(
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
            "If that has to do with the sets, as alphabetical order does, use statistic='mean'."
        )
        is_risky = options["statistic"] == "gsea" and tied > _MANY_TIES * scores.size
        columns, skips = {"size": sizes} | prepared.columns, skips | prepared.skips
        return Survey.needless(
            replace(prepared, skips=skips, columns=columns, warnings=[many_ties] * bool(is_risky))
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


def _as_series(scores: Any) -> pd.Series:
    if isinstance(scores, str | os.PathLike):
        scores = read_values(ReadRequest(Path(scores)))
    scores = familiar(scores.to_frame() if isinstance(scores, Result) else scores, "scores")
    if isinstance(scores, pd.DataFrame) and {"hypothesis", "statistic", "effect"} <= set(scores):
        return _of_result(scores)
    if isinstance(scores, pd.DataFrame) and scores.shape[1] == 1:
        scores = scores.iloc[:, 0]
    if not isinstance(scores, pd.Series | Mapping):
        raise InputError(
            "scores must be a Series with genes as its index, a Result, or the path of a .rnk "
            f"file, not a {type(scores).__name__}."
        )
    return pd.Series(scores)


def _of_result(table: pd.DataFrame) -> pd.Series:
    """Rank by what doesn't change with the seed: a t where there is one, and else the effect."""
    if "contrast" in table and table["contrast"].nunique() > 1:
        raise InputError(
            f"The result has the contrasts {listed(table['contrast'].unique(), 5)}. Pass the rows "
            "of one, as table[table.contrast == name]."
        )
    statistic, effect = table["statistic"], table["effect"]
    if statistic.isna().all():
        raise InputError("The result has no statistics to rank the genes by.")
    is_signed = not ((effect < 0) & (statistic > 0)).any()
    genes = table["feature" if "feature" in table else "hypothesis"]
    return pd.Series((statistic if is_signed else effect).to_numpy(), genes.to_numpy())


def _ranked(scores: pd.Series) -> tuple[list[str], np.ndarray, float, list[str]]:
    """Give the genes and their scores from the top down, the scores' precision, and notes."""
    values, eps = as_vector(scores, "scores")
    genes, notes = pd.Index(list(map(id_text, scores.index))), []
    is_named = ~(scores.index.isna() | genes.isin(["", "NA"]))
    for unwanted, what in ((~is_named, "name"), (is_named & np.isnan(values), "score")):
        if unwanted.any():
            notes.append(f"Left out {counted(int(unwanted.sum()), 'gene')} with no {what}.")
    genes, values = genes[is_named & ~np.isnan(values)], values[is_named & ~np.isnan(values)]
    if genes.has_duplicates:
        raise InputError(
            f"These genes have several scores: {listed(genes[genes.duplicated()].unique(), 5)}. "
            "Keep one for each, such as their mean, with scores.groupby(level=0).mean()."
        )
    order = np.argsort(-values, kind="stable")
    return genes[order].tolist(), values[order], eps, notes


def _as_sets(sets: Any) -> tuple[np.ndarray, list[set[str]]]:
    if isinstance(sets, str | os.PathLike):
        sets = read_gmt(Path(sets))
    if not isinstance(sets, Mapping | pd.Series) or not len(sets):
        raise InputError(
            f"sets must map each set's name to its genes, or be a .gmt's path, not {sets!r:.60}."
        )
    if len(sets) > _MOST_SETS:
        raise InputError(
            f"There are {len(sets):,} gene sets, and the limit is {_MOST_SETS:,}. Check that each "
            "is a set and not a single gene, or test one collection at a time."
        )
    for name, genes in sets.items():
        if isinstance(genes, str) or not np.iterable(genes):
            raise InputError(f"The genes of the set {name!r} must be a list, not {genes!r:.60}.")
    with explained("sets"):
        names = pd.Index(list(sets.keys()), tupleize_cols=False).to_numpy(object)
        return names, [set(map(id_text, genes)) for _, genes in sets.items()]


def _check_overlap(
    genes: list[str], members: list[set[str]], sizes: list[int], options: dict[str, Any]
) -> None:
    """Refuse sets of which none can be tested, and say whether their names or sizes are why."""
    least, most = options["min_size"], options["max_size"]
    if any(least <= size <= most for size in sizes):
        return
    theirs = set().union(*members)
    shared = len(theirs.intersection(genes))
    if 10 * shared > min(len(theirs), len(genes)):
        raise InputError(
            f"No set has from {least:,} to {most:,} of the list's genes: they have from "
            f"{min(sizes):,} to {max(sizes):,}. Change min_size or max_size."
        )
    by_case = len(set(map(str.upper, theirs)) & set(map(str.upper, genes))) > 2 * shared
    raise InputError(
        f"The sets hold {shared:,} of the list's {len(genes):,} genes. The list has "
        f"{listed(genes, 3)}, and the sets have {listed(sorted(theirs), 3)}. Use one kind of id in "
        "both"
        + (": these differ in letter case, as mouse and human symbols do." if by_case else ".")
    )
