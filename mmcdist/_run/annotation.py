"""Adds to a test's description what only the procedure and the final sampler can tell."""

from dataclasses import replace

from mmcdist._core.procedures import Procedure, estimates_true_nulls
from mmcdist._data.design_spec import DesignSpec
from mmcdist._designs import registry
from mmcdist._designs.design import PreparedDesign
from mmcdist._designs.matrix_design import MatrixTest
from mmcdist._diagnostics.correlated_rows import harmful_correlation
from mmcdist._diagnostics.excerpt import Excerpt, first_warning, some_rows
from mmcdist._messages import setting
from mmcdist._model.model_frame import ModelFrame
from mmcdist._results.shared_work import SharedWork

_MOST_CHECKED = 3  # contrasts, which have their rows in common


def annotated(design: PreparedDesign, procedure: Procedure) -> PreparedDesign:
    """Add the procedure's warnings, and what a forecast must know of the sampler."""
    about = design.description
    warnings = _of_correlated_rows(design.spec, procedure)
    details = SharedWork.of_sampler(design.sampler, about.m).as_details()
    about = replace(about, warnings=about.warnings + warnings, details=about.details | details)
    return replace(design, description=about)


def _of_correlated_rows(spec: DesignSpec, procedure: Procedure) -> list[str]:
    """Look at a matrix in memory. Rows from all over a file could cost a whole pass."""
    test = registry.class_of(spec.kind)
    if not (estimates_true_nulls(procedure) and issubclass(test, MatrixTest)) or spec.lazy_parts:
        return []
    assert spec.matrix is not None

    def check(excerpt: Excerpt) -> str | None:
        one_sided = spec.options["alternative"] != "two-sided"
        if (correlation := harmful_correlation(excerpt, one_sided=one_sided)) is None:
            return None
        return (
            f"The rows rise and fall together, with correlations of about {correlation:.1f}. The "
            f"{procedure.title} procedure takes them to be independent, so its false discovery "
            f"rate may be well above alpha. Use {setting('procedure', 'bh')}, which holds for "
            "such rows."
        )

    rows = some_rows(spec.matrix).run(spec.matrix.shape[0])
    some = replace(spec, matrix=rows)
    comparisons = test._comparisons(some, _MOST_CHECKED) or [(_flipped_values(some), [])]
    covariates = spec.options["covariates"]
    excerpts = (Excerpt(frame, names, covariates, ranks=False) for frame, names in comparisons)
    return first_warning(excerpts, [check])


def _flipped_values(spec: DesignSpec) -> ModelFrame:
    """Give the samples of a plain test by sign flips, which compares no groups."""
    frame = ModelFrame.of(spec)
    return frame.of_differences() if spec.kind == "paired" else frame
