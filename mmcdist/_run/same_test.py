"""Gives the test of a run that goes on: from its checkpoint, or the user's if that is the same."""

from dataclasses import replace

import numpy as np

from mmcdist._checkpoint.records import Header, fingerprint
from mmcdist._checkpoint.store import Store
from mmcdist._data.design_spec import DesignSpec
from mmcdist._designs.design import PreparedDesign
from mmcdist._errors import CheckpointError, SourceError
from mmcdist._run.preparation import Preparer
from mmcdist._run.request import Request

ELSEWHERE = "It was left as it is. To begin another run, choose another checkpoint path."


def same_test(request: Request, header: Header, store: Store, preparer: Preparer) -> PreparedDesign:
    """Prepare the test, and note in the checkpoint where its files now lie."""
    try:
        if request.test is not None:
            design = _checked(preparer.design_of(request.test), header, store, preparer)
        elif header.needs_function:
            raise CheckpointError(
                f"The test in {store.path} uses a function of yours, and a checkpoint holds no "
                "code. Hand the test over again, with mmcdist.resume(path, test=test)."
            )
        else:
            design = preparer.build(store.spec(header, request.moved_to))
    except SourceError as error:
        raise CheckpointError(f"{store.path} can't go on. {error}") from error
    store.refer_to(design.spec)
    return design


def _checked(
    design: PreparedDesign, header: Header, store: Store, preparer: Preparer
) -> PreparedDesign:
    spec, stored = design.spec, header.description
    same = _has_same_input(spec, header, store)
    for earlier in filter(None, [] if same else [_with_printed_digits(spec), _within_units(spec)]):
        if _has_same_input(earlier, header, store):
            same = True
            design = preparer.build(earlier)
    now = design.description.statistic
    if same and header.needs_function and stored.statistic is not None and now is not None:
        # A statistic once got float32 numbers without their decimals restored.
        is_old = header.versions["random streams"] == "1"
        tolerance = (1e-3 if is_old else 1e-9) * np.abs(np.nan_to_num(stored.statistic)).max()
        same = np.allclose(now, stored.statistic, rtol=0, atol=tolerance, equal_nan=True)
    if not same:
        names = " and ".join(dict.fromkeys(part.name for part in spec.lazy_parts))
        raise CheckpointError(
            f"{store.path} holds other data{names and f' than {names} has now'}, or another test: "
            f"{stored.title}, of {stored.m:,} hypotheses. {ELSEWHERE}"
        )
    return design


def _has_same_input(spec: DesignSpec, header: Header, store: Store) -> bool:
    """Compare by hashes, or by values if the matrix was in memory only then or only now."""
    if fingerprint(spec) == header.fingerprint:
        return True
    was_lazy = bool(store.addresses())
    if was_lazy == bool(spec.lazy_parts):
        return False
    then = fingerprint(store.spec(header), as_copy=True) if was_lazy else header.fingerprint
    return fingerprint(spec, as_copy=True) == then


def _with_printed_digits(spec: DesignSpec) -> DesignSpec | None:
    """Replace a float32 trait or covariate by its shortest decimals, as random streams 1 did."""
    arrays = dict(spec.arrays)
    for name in arrays.keys() & {"trait", "covariates"}:
        single = arrays[name].astype(np.float32)
        was_single = (single == arrays[name]).all(axis=0)
        arrays[name] = np.where(was_single, single.astype(str).astype(float), arrays[name])
    is_same = all(np.array_equal(x, spec.arrays[name]) for name, x in arrays.items())
    return None if is_same else replace(spec, arrays=arrays)


def _within_units(spec: DesignSpec) -> DesignSpec | None:
    """Compare all contrasts within units, as random streams 5 did, which skipped the others."""
    if "between_units" not in spec.options:
        return None
    options = {name: x for name, x in spec.options.items() if name != "between_units"}
    arrays = {name: x for name, x in spec.arrays.items() if name != "strata_of_units"}
    return replace(spec, options=options, arrays=arrays)
