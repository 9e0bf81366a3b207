"""What a linear model's subjects mean for its resamples."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._data.design_spec import DesignSpec
from mmcdist._designs import model_checks
from mmcdist._errors import InputError
from mmcdist._messages import setting
from mmcdist._model import subjects
from mmcdist._model.model_frame import ModelFrame
from mmcdist._model.partition import independent, partition

_FEWEST_SUBJECTS = 6  # with fewer, no two-sided p-value of whole flips is below 0.05
_FEW_SUBJECTS = 14  # and with fewer than these, none is below 1e-4


def _untested(spec: DesignSpec) -> Floats:
    """Give the columns that every contrast leaves alone, as (columns, n)."""
    return spec.arrays["design"].T[~spec.arrays["weights"].any(axis=0)]


def flipped_whole(spec: DesignSpec) -> Ints | None:
    """Give each sample's subject, if those flip whole though they weren't named as blocks."""
    if "blocks" in spec.arrays or not any(test["flips"] for test in spec.options["tests"]):
        return None
    strata = ModelFrame.of(spec).strata
    untested = _untested(spec)
    lacks_mean = independent(np.vstack([untested, np.ones(strata.size)]), None)[-1]
    return None if lacks_mean and not strata.any() else subjects.to_flip_whole(strata, untested)


def other_resamples(spec: DesignSpec) -> Iterator[tuple[str, DesignSpec]]:
    """Give the same model with each other way to resample it, and the sentence that asks for it."""
    flips = {test["flips"] for test in spec.options["tests"]}
    flip = setting("resampling", "flip")
    if True in flips and _can_be_shuffled(spec):
        yield f"Use {setting('resampling', 'shuffle')}.", _resampled(spec, flips=False)
    if True in flips and "blocks" in spec.arrays and "strata" in spec.arrays:
        arrays = {name: x for name, x in spec.arrays.items() if name != "blocks"}
        if _can_be_shuffled(loose := replace(spec, arrays=arrays)):
            words = f"Use {setting('resampling', 'shuffle')}, and leave out {setting('blocks')}."
            yield words, _resampled(loose, flips=False)
    frame = ModelFrame.of(spec)
    flipped = _resampled(spec, flips=True)
    if "blocks" not in spec.arrays:
        in_design = subjects.factors_in(_untested(spec), frame.stratum_ends)
        named = [("strata", frame.strata), *(("subjects in the design", x) for x in in_design)]
        for which, labels in named:
            if (count := labels.max() + 1) >= _FEWEST_SUBJECTS and _are_in_strata(labels, frame):
                floor = f" No p-value can then be below {2.0 ** (1 - count):.1g}."
                floor = floor if count < _FEW_SUBJECTS else ""
                yield (
                    f"Name the {count:,} {which} as {setting('blocks')} too, and use {flip}, "
                    f"which keeps each one's samples together.{floor}",
                    replace(flipped, arrays=spec.arrays | {"blocks": labels}),
                )
    if False in flips:
        yield f"Use {flip}, which keeps each sample's spread.", flipped


def _resampled(spec: DesignSpec, *, flips: bool) -> DesignSpec:
    tests = [test | {"flips": flips} for test in spec.options["tests"]]
    return replace(spec, options=spec.options | {"tests": tests})


def _are_in_strata(labels: Ints, frame: ModelFrame) -> bool:
    return bool(np.unique([labels, frame.strata], axis=1).shape[1] == labels.max() + 1)


def _can_be_shuffled(spec: DesignSpec) -> bool:
    frame = ModelFrame.of(spec)
    arrays = spec.arrays
    for test in spec.options["tests"]:
        weights = arrays["weights"][slice(*test["rows"])]
        split = partition(arrays["design"].T, weights, frame.stratum_ends)
        try:
            model_checks.check_resamples("", split, frame.strata, arrays.get("blocks"), flips=False)
        except InputError:
            return False
    return True
