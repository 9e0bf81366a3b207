"""Westfall and Young's max-T, a procedure that changes what a resample is: one for all rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from mmcdist import _defaults
from mmcdist._arrays import Ints
from mmcdist._core.procedures import SINGLE_STEP, Procedure, StepDown, find_procedure
from mmcdist._designs import registry
from mmcdist._designs.design import PreparedDesign, Test, build_map, outline
from mmcdist._errors import InputError
from mmcdist._model.model_frame import SIGNS
from mmcdist._samplers.maps.map_sampler import MapSampler
from mmcdist._samplers.maps.max_t import MaxT, Steps


def chosen_procedure(test: Test, procedure: Any, alpha: float) -> Any:
    """Fill in the test's own procedure, and refuse one that doesn't suit it."""
    sampler = test._design and test._design.sampler
    if sampler and sampler.sharing == "maximum":
        if procedure is None or find_procedure(procedure, alpha).name in ("none", SINGLE_STEP):
            return SINGLE_STEP
        raise InputError(
            f"{type(test).__name__} compares with the whole map of each resample, so its p-values "
            "are family-wise already. Leave out the procedure."
        )
    if procedure is None:
        return _defaults.PROCEDURE
    has_own_maxima = registry.class_of(test._spec.kind)._has_own_maxima
    if find_procedure(procedure, alpha).is_max_t and not has_own_maxima:
        test._as_map(test._spec)  # which may refuse
    return procedure


def for_procedure(design: PreparedDesign, procedure: Procedure) -> tuple[PreparedDesign, Procedure]:
    """Give the design that max-T resamples, and tell a step-down its order."""
    if not procedure.is_max_t or design.sampler.sharing == "maximum":
        return design, procedure
    tested, step_down = np.flatnonzero(~design.description.skipped), isinstance(procedure, StepDown)
    if (test := registry.class_of(design.spec.kind))._has_own_maxima:
        design, steps = test._for_max_t(design, tested, step_down=step_down)
    else:
        design, steps = _of_map(design, tested, step_down)
    among_tested = np.searchsorted(tested, steps.order)
    side = np.array([SIGNS[design.spec.options["alternative"]]])
    details = design.description.details | (
        {"step_order": among_tested} if step_down else {"side": side}
    )
    design = replace(design, description=replace(design.description, details=details))
    return design, StepDown(procedure.alpha, among_tested) if step_down else procedure


def _of_map(design: PreparedDesign, tested: Ints, step_down: bool) -> tuple[PreparedDesign, Steps]:
    spec, about, maps = design.spec, design.description, build_map(design.spec)
    u = maps.observe()
    max_t = MaxT(maps, tested, u, step_down=step_down)
    how = f"One resample served all hypotheses, which were compared by {maps.title}."
    # The checks of the data are made anew, as a maximum suffers from other things than a row does.
    of_maximum = registry.class_of(spec.kind)._check_map(spec, maps, np.where(about.skipped, 0, u))
    about = replace(
        about,
        statistic=np.where(about.skipped, np.nan, maps.unbounded(u)),
        warnings=outline(spec).warnings + of_maximum,
        samples=f"{about.samples} {how}",
        has_shortcuts=False,
    )
    smallest = np.full(about.m, 1 / maps.resampling.arrangements)
    return PreparedDesign(spec, MapSampler(max_t), about, smallest, ()), max_t.steps
