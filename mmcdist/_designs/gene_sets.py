"""Gene sets in a ranked list, or in the ranking that a test of the genes gives."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mmcdist import _checks, _defaults
from mmcdist._data.design_spec import DesignSpec
from mmcdist._data.sources import DenseSource
from mmcdist._designs.design import Test
from mmcdist._designs.gene_inputs import (
    DUPLICATES,
    Choices,
    date_warnings,
    matched_genes,
)
from mmcdist._designs.sample_gene_sets import RANKINGS, SampleGeneSets
from mmcdist._designs.set_sizes import placed_sets, size_skips
from mmcdist._errors import InputError
from mmcdist._messages import counted, setting
from mmcdist._model.model_frame import significant_bits
from mmcdist._model.row_survey import RowSurvey
from mmcdist._results.result import Result
from mmcdist._statistics import preranked
from mmcdist._statistics.prepared import PreparedStatistic

_STATISTICS = {
    "gsea": (
        preranked.enrichment,
        "a preranked gene set enrichment test, whose p-value is conditional on the score's sign",
        preranked.EFFECT,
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

    Given scores, a resample is a random set of the same size. That ignores the correlation between
    genes, so a discovery says where a set lies in this list, and not that it would in another
    experiment. Given a test, a resample shuffles the samples as that test would, and ranks the
    genes again, which allows for their correlation.

    Parameters
    ----------
    scores : Series, mapping, DataFrame, Result, path or test
        A score for each gene, such as a t statistic, or the path of a .rnk file or a table. Of a
        `Result` (or its table), the statistic is taken, or the effect where only that has a sign.
        Genes with NaN are left out, and ties keep their order. Or a two-sided test such as
        `TwoSample`, whose rows are the genes, with any strata, covariates and units.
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
    ranking : {"t", "signal-to-noise"}
        With a test, what ranks the genes: its own t statistic, or for two groups GSEA's ratio.

    See Also
    --------
    plot_enrichment : Draws the strongest sets, or one of them.

    References
    ----------
    Subramanian, A. et al. (2005). Gene set enrichment analysis. PNAS 102, 15545–15550.

    Examples
    --------
    >>> import mmcdist
    >>> scores = {f"g{i}": 50 - i for i in range(100)}
    >>> sets = {"top": ["g0", "g2", "g3", "g7"], "spread": ["g5", "g40", "g60", "g95"]}
    >>> result = mmcdist.run(mmcdist.GeneSets(scores, sets, min_size=3), seed=1)
    >>> result.hypotheses[result.rejected].tolist()
    ['top']

    With the samples' labels shuffled:

    >>> expression, leukemia = mmcdist.load_golub()
    >>> genes = mmcdist.TwoSample(expression[~expression.index.duplicated()], leukemia)
    >>> test = mmcdist.GeneSets(genes, {"first": expression.index[:20]})
    >>> mmcdist.run(test, seed=1).to_frame().decision.tolist()
    ['not_rejected']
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
        ranking: str = "t",
    ) -> None:
        options: dict[str, Any] = {"statistic": _checks.choice("statistic", statistic, _STATISTICS)}
        least = options["min_size"] = _checks.whole_number("min_size", min_size, least=1)
        options["max_size"] = _checks.whole_number("max_size", max_size, least=least)
        choices = Choices(columns, id_column, where, duplicates)
        _checks.choice(setting("ranking"), ranking, RANKINGS)
        if isinstance(scores, Test):
            if statistic != "gsea" or any(choice is not None for choice in choices):
                raise InputError(
                    "statistic, columns, id_column, where and duplicates are for a list of scores. "
                    "With a test, leave them out."
                )
            del options["statistic"]  # which is the test's own
            vars(self).update(vars(SampleGeneSets(scores, sets, options | {"ranking": ranking})))
            return
        if ranking != "t":
            raise InputError("Scores are a ranking already. Leave out ranking, or pass a test.")
        if duplicates is not None:
            _checks.choice(setting("duplicates"), duplicates, DUPLICATES)
        found = matched_genes(scores, sets, choices)
        arrays, matching, notes = placed_sets(found, options)
        options |= {"m": len(found.members), "genes": found.genes, "eps": found.eps, "notes": notes}
        if isinstance(scores, Result):
            of_ranking = scores._description.warnings
            options["words"] = {"warnings": [f"Of the ranking's test: {x}" for x in of_ranking]}
        self._adopt(
            DesignSpec(self._kind, options, {"scores": found.scores} | arrays, found.set_names)
        )
        self._reading = [found.source, matching]

    @classmethod
    def _prepare(cls, spec: DesignSpec) -> RowSurvey[PreparedStatistic]:
        options, scores = spec.options, spec.arrays["scores"]
        places, starts = spec.arrays["places"], spec.arrays["set_starts"]
        skips = size_skips(options, sizes := np.diff(starts), scores.size)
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
