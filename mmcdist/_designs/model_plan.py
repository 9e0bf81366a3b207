"""Checks a linear model's contrasts, and chooses their resamples."""

from typing import Any

import numpy as np

from mmcdist._data.annotations import Selection
from mmcdist._designs import contrast_words, model_checks, model_words
from mmcdist._designs.contrast_weights import Named
from mmcdist._designs.design_matrix import DesignMatrix
from mmcdist._errors import InputError
from mmcdist._messages import setting
from mmcdist._model.partition import partition


def plan(
    selection: Selection, design: DesignMatrix, contrasts: Named, resampling: str, alternative: str
) -> dict[str, Any]:
    """Check each contrast, and choose its resamples. The selection gets weights and warnings."""
    arrays = selection.arrays
    values = selection.arrays["design"].T
    strata = arrays.get("strata", np.zeros(values.shape[1], np.int64))
    blocks = arrays.get("blocks")
    ends = np.unique(strata, return_counts=True)[1].cumsum()
    first = 0
    tests: list[dict[str, Any]] = []
    warnings = [*design.warnings, *model_checks.of_rank(values, design.names)]
    directions = {}
    if blocks is not None:
        model_checks.check_blocks(blocks, strata)
    for name, weights in contrasts:
        split = partition(values, weights, ends)
        if not split.is_estimable:
            model_checks.refuse_inestimable(name, values, weights, design.names, ends)
        flips = resampling == "flip" or (split.tests_mean and resampling == "auto")
        model_checks.check_resamples(name, split, strata, blocks, flips=flips)
        warnings += model_checks.of_contrast(name, values, weights, design, split)
        warnings += contrast_words.of_level_order(name, weights, design)
        if len(split.tested) == 1:
            directions[name] = contrast_words.direction(weights[weights.any(axis=1)][0], design)
        rows = [first, first + len(weights)]
        first = first + len(weights)
        others = model_words.adjusted_for(design, weights)
        tests.append(
            {
                "name": name,
                "rows": rows,
                "degrees": len(split.tested),
                "flips": flips,
                "others": others,
            }
        )
    if alternative != "two-sided" and all(test["degrees"] > 1 for test in tests):
        raise InputError(
            f"{tests[0]['name']} has several degrees of freedom, and F has no side. Leave out "
            f"{setting('alternative')}, or test one of the columns: {', '.join(design.names[:30])}."
        )
    if blocks is not None and not all(test["flips"] for test in tests):
        warnings += model_checks.of_shuffled_blocks(blocks, strata, values, design)
    if alternative == "two-sided":
        warnings += model_checks.of_opposites(contrasts)
    arrays["weights"] = np.vstack([weights for _, weights in contrasts])
    selection.words["warnings"] = list(
        dict.fromkeys(selection.words.get("warnings", []) + warnings)
    )
    selection.words["columns"] = design.names
    selection.words["directions"] = {x: y for x, y in directions.items() if y and y != x}
    selection.notes.extend(design.notes)
    return {
        "tests": tests,
        "formula": design.formula,
        "width": len(design.names),
        "variables": design.kinds,
    }
