"""Any linear model, from a formula or a design matrix."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import pandas as pd

from mmcdist import _checks
from mmcdist._data.annotations import Annotations
from mmcdist._data.containers import explained, familiar
from mmcdist._data.convert import as_dataset
from mmcdist._data.design_spec import DesignSpec
from mmcdist._designs import model_subjects, model_words
from mmcdist._designs.contrast_weights import contrasts_of
from mmcdist._designs.design_tables import add_design, as_path, columns_in, samples_named_by
from mmcdist._designs.families import as_family
from mmcdist._designs.matrix_design import OF_ANY_MODEL, MatrixTest, Statistic
from mmcdist._designs.model_plan import plan
from mmcdist._errors import InputError
from mmcdist._messages import listed, setting
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.partition import partition
from mmcdist._model.row_survey import RowSurvey
from mmcdist._samplers.maps.statistic_map import StatisticMap, of_contrasts
from mmcdist._statistics.contrast import TContrast, of_partition
from mmcdist._statistics.prepared import PreparedStatistic


class LinearModel(MatrixTest):
    """Permutation tests of a contrast in a linear model, with each row as the response.

    What isn't tested is fitted first. Its residuals are then shuffled, or their signs are flipped,
    and the whole model is fitted to them. That is the method of Freedman and Lane, which
    randomise and PALM use too. One degree of freedom gives t, and several give F.

    Parameters
    ----------
    data : array_like, DataFrame, sparse matrix, AnnData or images
        A row for each hypothesis and a column for each sample; an AnnData lies the other way
        round. NaN marks a missing value.
    design : str, array_like, DataFrame or path
        A formula such as ``"~ arm * time + age"``, as for limma or ``lm``. It is run as Python
        code, once, so never pass one that you don't trust. Or a matrix with a row for each sample,
        or a file such as FSL's ``.mat``, to which no intercept is added. A table that names its
        samples is matched by name.
    samples : DataFrame, mapping or path, optional
        The columns that the formula names, with a row for each sample. By default, an AnnData's
        ``obs``. Samples that lack a value are left out.
    contrast : str, list of str, array_like, path or mapping, optional
        What to test: a term or a column by name, such as "arm:time" or "Intercept"; a sum such as
        "arm[b] - arm[a]"; several names, tested together; a weight for each column, or rows of
        such weights; or FSL's ``.con``, alone or in a list with its ``.fts``. A mapping of names
        to any of these makes one family. By default, the design's only term.
    strata : array_like, Series, str or path, optional
        A batch or subject for each sample. Samples move only within it, and its mean joins the
        model. Use it for what changes within a subject.
    blocks : array_like, Series, str or path, optional
        A subject or family for each sample. Blocks of one size trade places whole, in their
        order, or flip their signs together. Use it for what differs between subjects.
    resampling : {"auto", "shuffle", "flip"}
        Shuffles need errors of one distribution, and flips need symmetric ones of any spread.
        "auto" flips where the intercept is tested, and otherwise shuffles. Subjects of two or
        three samples, as strata or as a term, flip whole.
    alternative : {"two-sided", "greater", "less"}
        "greater" means that the contrast is positive. F has no side.
    layer : str, optional
        The layer of an AnnData to test in place of X. "raw" is its ``.raw``.

    See Also
    --------
    TwoSample, KSample, Correlation : The same tests for simple designs, and ranks.

    Notes
    -----
    The table has each row's `coefficient`, `standard_error`, `df_contrast` and `df_residual`.

    With `blocks`, under max-T and in clusters, a missing value stays in place while the design
    moves, and a statistic that a resample leaves undefined counts as 0.

    References
    ----------
    Freedman, D. and Lane, D. (1983). A nonstochastic interpretation of reported significance
    levels. Journal of Business and Economic Statistics 1, 292–298.

    Winkler, A. M. et al. (2014). Permutation inference for the general linear model. NeuroImage 92,
    381–397.

    Examples
    --------
    >>> import mmcdist, numpy as np, pandas as pd
    >>> samples = pd.DataFrame({"arm": ["drug", "placebo"] * 12, "dose": np.arange(24) // 6})
    >>> data = np.random.default_rng(0).normal(size=(5, 24))
    >>> data[2] += 3 * samples.dose * (samples.arm == "drug")
    >>> test = mmcdist.LinearModel(data, "~ arm * dose", samples, contrast="arm:dose")
    >>> mmcdist.run(test, seed=1).rejected
    array([2])
    """

    _kind = "linear-model"
    _statistics: ClassVar = {"t": Statistic(TContrast, "", "", checks=OF_ANY_MODEL)}

    def __init__(
        self,
        data: Any,
        design: Any,
        samples: Any = None,
        contrast: Any = None,
        *,
        strata: Any = None,
        blocks: Any = None,
        resampling: str = "auto",
        alternative: str = "two-sided",
        layer: str | None = None,
    ) -> None:
        options = self._options("t", alternative)
        _checks.choice("resampling", resampling, ["auto", "shuffle", "flip"])
        samples = samples if as_path(samples) else _as_table(samples)
        dataset = as_dataset(data, annotation=samples_named_by(samples, design), layer=layer)
        dataset = dataset.with_own_notes()
        design = columns_in(design, dataset, "numbers")
        table = columns_in(samples, dataset, "covariate")
        strata, blocks = (columns_in(x, dataset, "labels") for x in (strata, blocks))
        annotations = Annotations(dataset)
        if table is not None:
            annotations.use_table(table)
        elif isinstance(design, str) and dataset.table is None and design.strip("~ 1"):
            raise InputError("A formula needs samples: a DataFrame with the columns that it names.")
        for role, labels, one in (("strata", strata, "stratum"), ("blocks", blocks, "block")):
            if labels is not None:
                annotations.add_labels(role, _one_column(labels, role), one)
        described = add_design(annotations, design)
        contrasts, is_family = contrasts_of(contrast, described)
        selection = annotations.select()
        options |= plan(selection, described, contrasts, resampling, alternative)
        selection.reading.append(f"The model's columns are {listed(described.names, 100)}.")
        options |= {"contrasts": [[name] for name, _ in contrasts]} if is_family else {}
        self._specify(selection, options, "t")

    @classmethod
    def _models(cls, spec: DesignSpec) -> list[tuple[str, TContrast]]:
        samples, arrays, models = ModelFrame.of(spec), spec.arrays, []
        subjects = model_subjects.flipped_whole(spec)
        for test in spec.options["tests"]:
            weights = arrays["weights"][slice(*test["rows"])]
            split = partition(arrays["design"].T, weights, samples.stratum_ends)
            whole = subjects if test["flips"] else None
            model = of_partition(
                samples, split, arrays.get("blocks"), flips=test["flips"], subjects=whole
            )
            models.append((test["name"], model))
        return models

    @classmethod
    def _prepare_rows(cls, spec: DesignSpec) -> RowSurvey[PreparedStatistic]:
        samples, models = ModelFrame.of(spec), cls._models(spec)

        def prepare(model: TContrast) -> RowSurvey[PreparedStatistic]:
            return cls._with_groups(model.by_row(), samples, samples, [""])

        is_family = "contrasts" in spec.options
        return as_family(models, prepare, spec.options["m"]) if is_family else prepare(models[0][1])

    @classmethod
    def _comparisons(cls, spec: DesignSpec, most: int) -> list[tuple[ModelFrame, list[str]]]:
        return [(model.frame, []) for _, model in cls._models(spec)[:most]]

    @classmethod
    def _other_resamples(cls, spec: DesignSpec) -> Iterator[tuple[str, DesignSpec]]:
        return model_subjects.other_resamples(spec)

    @classmethod
    def _maps(cls, spec: DesignSpec) -> list[RowSurvey[StatisticMap]]:
        return [RowSurvey.needless(model.as_map()) for _, model in cls._models(spec)]

    @classmethod
    def _as_map(cls, spec: DesignSpec) -> RowSurvey[StatisticMap]:
        tests, models = spec.options["tests"], [model for _, model in cls._models(spec)]
        if len({test["degrees"] for test in tests}) > 1:
            raise InputError(
                "A maximum needs statistics on one scale, but these contrasts mix t and F, or F "
                "tests of different sizes. Run each kind by itself (a .fts alone gives just its F "
                f"tests), or use {setting('procedure', 'holm')}."
            )
        if (
            len({test["flips"] for test in tests}) > 1
            or len({x.frame.is_mirrored for x in models}) > 1
        ):
            raise InputError(
                "A maximum needs one resample for all contrasts, but some test the intercept, "
                f"which takes sign flips. Flip for all, with {setting('resampling', 'flip')}."
            )
        if len(models) == 1:
            return RowSurvey.needless(models[0].as_map())
        parts = [replace(model, plain=None).as_map() for model in models]
        return RowSurvey.needless(
            replace(of_contrasts(parts), own_rows=tuple(x.rows for x in parts))
        )

    @classmethod
    def _name_resample(cls, spec: DesignSpec) -> str:
        return model_words.resample_name(spec)

    @classmethod
    def _describe(cls, spec: DesignSpec) -> tuple[str, str]:
        return model_words.title(spec), model_words.effect(spec)

    @classmethod
    def _count_samples(cls, spec: DesignSpec) -> str:
        return model_words.samples(spec)


def _as_table(samples: Any) -> pd.DataFrame | None:
    with explained("samples"):
        return None if samples is None else pd.DataFrame(familiar(samples, "samples"))


def _one_column(labels: Any, role: str) -> Any:
    if isinstance(labels, pd.DataFrame) and labels.shape[1] > 1:
        raise InputError(
            f"{role} takes one label for each sample, not {labels.shape[1]} columns. Of a tree of "
            "blocks, give the level that stays in place as strata, and the one that moves as "
            "blocks."
        )
    return labels
