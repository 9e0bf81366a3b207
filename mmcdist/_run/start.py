"""Turns a request into a run: a new one, or the one in its checkpoint if that is the same."""

import contextlib
import platform
import secrets
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from mmcdist import _defaults
from mmcdist._checkpoint.records import Generation, Header, fingerprint
from mmcdist._checkpoint.store import SUPERSEDED, Store
from mmcdist._core.mmctest import MMCTest
from mmcdist._core.procedures import CUSTOM, StepDown, UserDefined
from mmcdist._core.settings import Settings, StoppingRules
from mmcdist._core.state import NOT_REJECTED, REJECTED, State
from mmcdist._data.design_spec import DesignSpec
from mmcdist._designs.design import PreparedDesign, outline
from mmcdist._designs.family_wise import for_procedure
from mmcdist._errors import CheckpointError, SourceError
from mmcdist._results.result import Result
from mmcdist._run.annotation import annotated
from mmcdist._run.loop import Run
from mmcdist._run.old_streams import (
    continuing,
    corrections,
    lost_ties,
    may_be_corrected,
    misread_formula,
    skipped_contrasts,
)
from mmcdist._run.preparation import Preparer
from mmcdist._run.reach import hopeless
from mmcdist._run.request import Request
from mmcdist._run.same_test import ELSEWHERE, same_test
from mmcdist._version import STREAM_VERSION, __version__


def fresh_seed() -> int:
    """Draw a seed that is short enough to copy."""
    return secrets.randbelow(10**9)


@contextlib.contextmanager
def opened(request: Request, preparer: Preparer) -> Iterator[tuple[Run, list[str]]]:
    """Give the run and any warnings for the user, holding the checkpoint's lock meanwhile."""
    store = Store(request.checkpoint) if request.checkpoint else None
    with contextlib.ExitStack() as held:
        if store:
            if request.settings is None:
                store.check_format()
            store.lock()
            held.callback(store.unlock)
        if store and not store.is_vacant():
            yield _continued(request, store, preparer)
        else:
            assert request.test is not None
            assert request.settings is not None
            design, settings = _adapted(preparer.design_of(request.test), request.settings)
            yield _begun(request, design, settings, _default_rules(design, settings), store)


def unprepared(request: Request) -> Result:
    """Give the result of a call whose time ran out before its test was prepared."""
    if request.checkpoint and not (store := Store(request.checkpoint)).is_vacant():
        header, saved = store.header(), store.newest()
        about = header.description, header.settings, saved.state, "max_seconds", saved.rules
        return Result(*about, header.versions, outdated(store, header, saved.state))
    assert request.test is not None
    assert request.settings is not None
    description, settings = outline(request.test._spec), request.settings
    if isinstance(settings.procedure, StepDown):
        steps = StepDown(settings.procedure.alpha, np.arange(description.m))
        settings = replace(settings, procedure=steps)
    return Result(description, settings, State.initial(description.skipped), "max_seconds")


def _adapted(design: PreparedDesign, settings: Settings) -> tuple[PreparedDesign, Settings]:
    design, procedure = for_procedure(design, settings.procedure)
    return annotated(design, procedure), replace(settings, procedure=procedure)


def _default_rules(design: PreparedDesign, settings: Settings) -> StoppingRules:
    sampler = design.sampler
    # A user's function that serves all rows takes as long for a few, which is cost enough to go by.
    by_cost = settings.shortcuts if sampler.knows_cost else sampler.sharing != "none"
    return StoppingRules.default(design.description.m, by_cost=by_cost)


def outdated(store: Store, header: Header, state: State, spec: DesignSpec | None = None) -> str:
    """Say why a checkpoint's results must be redone, if they must. `spec` is its test, if known."""
    found = lost_ties(header, state)
    if may_be_corrected(header):
        try:
            is_first = header.versions["random streams"] == "1"  # whose stored input may differ
            found += corrections(store.spec(header) if is_first or not spec else spec, header)
        except (CheckpointError, SourceError):
            found += ["some designs, and without its data we can't tell whether this is one"]
    if not found:
        return ""
    return (
        f"An earlier mmcdist began this run, and was wrong for {', and for '.join(found)}. Its "
        "p-values, limits and decisions must all be redone, as each decision depends on the others."
    )


def _begun(
    request: Request,
    design: PreparedDesign,
    settings: Settings,
    rules: StoppingRules,
    store: Store | None,
) -> tuple[Run, list[str]]:
    if settings.seed is None:
        settings = replace(settings, seed=fresh_seed())
    description, spec = design.description, design.spec
    start = Generation(State.initial(description.skipped), rules.updated(**request.rules))
    (mmctest := MMCTest(settings, start.state, settings.epsilon)).check_procedure()
    notices = description.warnings + hopeless(design, start.rules, mmctest)
    versions = {
        "mmcdist": __version__,
        "random streams": str(STREAM_VERSION),
        "Python": platform.python_version(),
        "NumPy": np.__version__,
        "SciPy": scipy.__version__,
    }
    if store:
        test = (spec.kind, spec.options, spec.function is not None, fingerprint(spec))
        header = Header(settings, description, *test, versions)
        if store.is_vacant():
            store.create(header, spec, start)
        else:
            store.restart(header, start)
    return Run(design, settings, start, versions, store, request.checkpoint_interval), notices


def _continued(request: Request, store: Store, preparer: Preparer) -> tuple[Run, list[str]]:
    header = store.header()
    settings = _same_settings(request, header, store)
    design, settings = _adapted(same_test(request, header, store, preparer), settings)
    saved = store.newest()
    # `run` means what its arguments say. `resume` keeps the rules that it isn't given.
    before = _default_rules(design, settings) if request.settings else saved.rules
    if reason := outdated(store, header, saved.state, design.spec):
        knew_precision = header.versions["random streams"] != "1"
        rules = before if knew_precision else before.updated(precision=_defaults.PRECISION)
        run, notices = _begun(request, design, settings, rules, store)
        kept = store.path / SUPERSEDED
        return run, [f"{reason} So it begins again. The old results stay in {kept}.", *notices]
    if settings.procedure.name == CUSTOM:
        reject, state = MMCTest(settings, saved.state, settings.epsilon).reject, saved.state
        possible = (state.decision != NOT_REJECTED) & ~design.description.skipped
        same = (reject(state.upper) == (state.decision == REJECTED)) & (
            reject(state.lower) == possible
        )
        if state.history and not same.all():
            raise CheckpointError(f"{store.path} was made with another procedure. {ELSEWHERE}")
    start = replace(saved, rules=before.updated(**request.rules))
    notices = store.notices + skipped_contrasts(header) + misread_formula(header)
    if not request.settings and saved.stop_reason in ("max_samples", "max_rounds"):
        rule = saved.stop_reason
        limit, earlier = getattr(start.rules, rule), getattr(saved.rules, rule)
        if rule == "max_samples" and not start.rules.has_own_budget:
            used = "The run has used its default budget. Give max_samples or a margin to go on."
            notices += [used] * (not start.rules.margin)
        elif limit <= (saved.state.latest.effort if earlier is None else earlier):
            notices.append(f"The run has reached {rule} = {limit:g}. Raise that to go on.")
    design = continuing(design, int(header.versions["random streams"]))
    return Run(
        design, settings, start, header.versions, store, request.checkpoint_interval
    ), notices


def _same_settings(request: Request, header: Header, store: Store) -> Settings:
    stored = header.settings
    if request.settings:
        old, new = stored.to_dict(), request.settings.to_dict()
        changes = [
            f"{name} is {old[name]!r} there, not {value!r}"
            for name, value in new.items()
            if value is not None and value != old[name]
        ]
        if changes:
            raise CheckpointError(
                f"{store.path} has other settings: {'; '.join(changes)}. {ELSEWHERE}"
            )
    if (stored.procedure.name == CUSTOM) != bool(request.procedure):
        raise CheckpointError(
            f"{store.path} uses the procedure {stored.procedure.name!r}. Pass procedure= to "
            "mmcdist.resume if, and only if, that is a function of yours, which is not stored."
        )
    if request.procedure:
        return replace(stored, procedure=UserDefined(request.procedure, stored.procedure.alpha))
    return stored
