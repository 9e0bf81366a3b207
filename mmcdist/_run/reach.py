"""Says, before any sampling, that a run can't reject anything, and what would."""

import math

import numpy as np

from mmcdist._core import band
from mmcdist._core.budget import Budget
from mmcdist._core.intervals import tail_error
from mmcdist._core.mmctest import MMCTest
from mmcdist._core.procedures import BuiltIn, Heeds
from mmcdist._core.settings import Settings, StoppingRules
from mmcdist._designs.design import PreparedDesign
from mmcdist._messages import either, setting
from mmcdist._run.floor import too_small


def hopeless(design: PreparedDesign, rules: StoppingRules, mmctest: MMCTest) -> list[str]:
    """Give the warning, if there is cause."""
    if not mmctest.m:
        return ["No hypothesis can be tested, so all are skipped. The result says why."]
    first_round = mmctest.m * mmctest.settings.first_batch
    if not rules.has_own_budget and first_round > (rules.most_effort or math.inf):
        return [
            f"Nothing will be sampled: {setting('first_batch')} makes the first round "
            f"{first_round:,} resamples in all, and the default budget is "
            f"{rules.most_effort:,.0f}. Lower it, or set {setting('max_samples')}."
        ]
    return too_small(design, mmctest) or _out_of_reach(design, mmctest.settings, rules, mmctest.m)


def _out_of_reach(
    design: PreparedDesign, settings: Settings, rules: StoppingRules, m: int
) -> list[str]:
    """See whether plain resamples with no exceedance could reject any number of hypotheses."""
    sampler, procedure = design.sampler, settings.procedure
    if rules.has_own_budget or procedure.heeds is Heeds.VALUE:
        return []
    ranks, lines = np.ones(1), np.array([procedure.alpha])
    if isinstance(procedure, BuiltIn):
        ranks = np.geomspace(1, m, 12).round() if procedure.steps_up else ranks
        lines = procedure.line(ranks, m)
    # After N such resamples the upper limit is about −log(tail) / N.
    needed = 25 / lines
    error = max(band.errors(procedure, settings.epsilon, m))
    tail = tail_error(error, settings.r, 0.8 * needed, 0.2 * needed)
    needed = -np.log(np.maximum(tail, 1e-300)) / lines
    if rules.max_samples is None:
        costs = np.array([sampler.resample_cost(int(rank)) for rank in ranks])
        allowed = Budget(sampler.resample_cost(m), sampler.enough).most / costs
    else:
        allowed = rules.max_samples / (m if sampler.sharing == "maximum" else ranks)
    if (needed <= allowed).any():
        return []
    first, no_limit = np.flatnonzero(~design.description.skipped)[:1], np.array([math.inf])
    has_shortcuts = sampler.tilts_decide or sampler.exact_cost(first, no_limit)[0] < math.inf
    if has_shortcuts and settings.shortcuts:
        return []
    budget = 10 * needed[0] * (m if sampler.sharing == "maximum" else 1)
    remedy = (
        f"Leave out {either('shortcuts=False', '--no-shortcuts')}, and it is within reach."
        if has_shortcuts
        else "Tilted resamples reach any threshold: the built-in permutation tests of two to five "
        "groups, or of a trait, have them. Or else set "
        f"{setting('max_samples', _rough(budget, 1))} or more, and use a cluster."
    )
    return [
        f"The threshold is out of reach. To show that a p-value is below {lines[0]:.2g} takes "
        f"about {_rough(needed[0], 2):,} {design.description.resample_name}s, and the default "
        f"budget allows {_rough(np.max(allowed), 2):,} at this size. {remedy}"
    ]


def _rough(count: float, digits: int) -> int:
    return int(float(f"{count:.{digits}g}"))
