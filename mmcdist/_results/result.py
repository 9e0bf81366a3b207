"""The classification at one moment of a run."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mmcdist import _checks
from mmcdist._arrays import Array, Floats, Ints, Mask
from mmcdist._core.description import Description, members_of
from mmcdist._core.settings import Settings, StoppingRules
from mmcdist._core.state import NOT_REJECTED, REJECTED, SKIPPED, UNDECIDED, Round, State
from mmcdist._defaults import RESAMPLES_PER_HYPOTHESIS
from mmcdist._results import posterior, summary
from mmcdist._results.outcome import RunOutcome

if TYPE_CHECKING:
    import pandas as pd


class Result:
    """What is known of each hypothesis. Returned by `run`, `resume`, `load` and others.

    With probability at least 1 − epsilon, every hypothesis in `rejected` and `not_rejected` has
    the decision that the procedure would give on the ideal p-values.

    Attributes
    ----------
    rejected, not_rejected, undecided, skipped : ndarray of int
        The rows in each set. Skipped rows can't be tested, and don't count in the correction.
    lower, upper : ndarray of float
        Limits on each ideal p-value, which hold together with probability 1 − epsilon.
    exceedances, samples : ndarray of int
        The counts of plain sampling.
    stop_reason : str
        "complete", the name of the stopping rule that was met, "interrupted" (Ctrl-C or
        `Job.stop`), "terminated" (SIGTERM), "exhausted" (10**15 resamples decided nothing more),
        or "unfinished" for a run that is going on or was killed.
    history : tuple of named tuples
        After each round: `round`, `batch_size`, the total `samples` (tilted ones too), the total
        `effort` (resamples, and shortcuts counted as resamples), and the numbers `rejected`,
        `not_rejected` and `undecided`. ``pandas.DataFrame(result.history)`` tabulates it.
    seed : int or None
        The seed, given or drawn.
    conflicts : ndarray of int
        Rows whose resamples contradicted their earlier limits. If there are any, the guarantee
        doesn't cover this run.

    See Also
    --------
    write_results, write_report : Save it as a table, or as a web page.

    References
    ----------
    Gandy, A. and Hahn, G. (2014). MMCTest – a safe algorithm for implementing multiple Monte Carlo
    tests. Scandinavian Journal of Statistics 41, 1083–1101.

    Examples
    --------
    >>> import mmcdist
    >>> result = mmcdist.run(mmcdist.Bernoulli([0.001, 0.02, 0.6]), seed=1)
    >>> result.to_frame().decision.tolist()
    ['rejected', 'rejected', 'not_rejected']
    """

    _outdated = ""  # for pickles that lack it

    def __init__(
        self,
        description: Description,
        settings: Settings,
        state: State,
        stop_reason: str,
        rules: StoppingRules | None = None,
        versions: dict[str, str] | None = None,
        outdated: str = "",
    ) -> None:
        self._description, self._settings, self._state = description, settings, state
        self._rules, self._versions, self._outdated = rules, versions or {}, outdated
        self.rejected: Ints = np.flatnonzero(state.decision == REJECTED)
        self.not_rejected: Ints = np.flatnonzero(state.decision == NOT_REJECTED)
        self.undecided: Ints = np.flatnonzero(state.decision == UNDECIDED)
        self.skipped: Ints = np.flatnonzero(state.decision == SKIPPED)
        self.conflicts: Ints = np.flatnonzero(state.conflict)
        self.lower: Floats = state.lower
        self.upper: Floats = state.upper
        self.exceedances: Ints = state.exceedances
        self.samples: Ints = state.samples
        self.stop_reason = stop_reason
        self.history: tuple[Round, ...] = tuple(state.history)
        self.seed = settings.seed

    @property
    def settings(self) -> dict[str, Any]:
        """The settings and the stopping rules in force, named as in `run`.

        The default budget is given as a `max_samples` that allows what the run has done.
        """
        rules = self._rules.to_dict() if self._rules else {}
        rules.pop("budget_is_default", None)
        if self._rules and self._rules.most_effort == np.inf:
            rules.pop("max_samples", None)
        elif rules.get("max_samples", 0) is None:
            least = RESAMPLES_PER_HYPOTHESIS * self._description.m
            effort = float(self._state.latest.effort)
            rules["max_samples"] = (
                effort if self.stop_reason == "max_samples" else max(effort, least)
            )
        return self._settings.to_dict() | rules

    @property
    def hypotheses(self) -> Array:
        """Each row's label, or its number if the data had no labels.

        A checkpoint keeps labels that are neither strings nor numbers as text.
        """
        labels = self._description.labels
        return np.arange(self._description.m) if labels is None else labels

    @property
    def statistic(self) -> Floats:
        """Each observed statistic, or NaN where the test has none."""
        return self._or_nan(self._description.statistic)

    @property
    def effect(self) -> Floats:
        """Each effect size, positive where the first group is larger, or NaN."""
        return self._or_nan(self._description.effect)

    @cached_property
    def clusters(self) -> list[Ints]:
        """For each hypothesis of a `ClusterMass`, the rows of the map that it holds."""
        owners = self._description.details.get("cluster_of_point")
        rows = self._description.details.get("points", [0 if owners is None else owners.size])[0]
        return [] if owners is None else [some % rows for some in members_of(owners)]

    @cached_property
    def p_estimate(self) -> Floats:
        """Each p-value's estimate, within its limits and never 0.

        It is (exceedances + 1) / (resamples + 1), or the like from tilted resamples, or the exact
        value. Where `method` is "bound" it is the bound, typically 3 to 300 times the p-value.
        """
        return self._state.estimate()

    @cached_property
    def method(self) -> Array:
        """Where each row's limits come from: "sampling", "exact", "bound", "tilted" or ""."""
        return self._outcome.methods()

    @cached_property
    def adjusted_estimate(self) -> Floats:
        """The adjusted p-values of `p_estimate`, or NaN for a user's procedure."""
        return self._outcome.adjuster("estimate")(slice(None))

    @cached_property
    def adjusted_lower(self) -> Floats:
        """Lower limits on the adjusted p-values, or NaN for a user's procedure."""
        return self._outcome.adjuster("lower")(slice(None))

    @cached_property
    def adjusted_upper(self) -> Floats:
        """Upper limits on the adjusted p-values, or NaN for a user's procedure."""
        return self._outcome.adjuster("upper")(slice(None))

    @property
    def margin(self) -> float:
        """How borderline the undecided are: their adjusted limits lie within alpha × (1 ± margin).

        It is 0 if none are undecided, and NaN for a user's procedure.
        """
        return self._outcome.margin

    @cached_property
    def effort_to_halve(self) -> int | None:
        """A rough **estimate** of the further resamples that would halve the undecided.

        They are counted as for `max_samples`: once for each hypothesis that a resample serves. It
        assumes sampling goes on as it has, so shortcuts may need far less. None if there are no
        undecided, before the first round, and for Storey, Pounds–Cheng or your own procedure.
        """
        forecast = self._outcome.forecast
        return forecast.effort if forecast else None

    def forced(self) -> Mask:
        """Classify every hypothesis by `p_estimate`, with **no guarantee** for the undecided.

        Returns
        -------
        ndarray of bool
            True where the procedure rejects.
        """
        tested = self._state.decision != SKIPPED
        if tested.any():
            tested[tested] = self._settings.procedure.reject(self.p_estimate[tested])
        return tested

    def rejection_probability(self, *, draws: int = 1000, seed: int = 0) -> Floats:
        """Give each hypothesis's posterior probability of rejection, **outside the guarantee**.

        P-values are drawn from their Beta posteriors under uniform priors, within their limits,
        and the procedure is applied to each draw.

        Parameters
        ----------
        draws : int
            The number of posterior draws.
        seed : int
            Their seed.

        Returns
        -------
        ndarray of float
            1 for rejected rows, 0 for those not rejected, NaN for skipped ones.
        """
        return posterior.rejection_probability(
            self._state,
            self._settings.procedure,
            _checks.whole_number("draws", draws, least=1),
            np.random.default_rng(_checks.whole_number("seed", seed, least=0)),
        )

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the result.

        Returns
        -------
        pandas.DataFrame
            One row per hypothesis, in input order. docs/results.md lists the columns.
            `write_results` writes it to a file without holding it whole.
        """
        from mmcdist._results.table import frames

        return next(frames(self._outcome, [slice(0, self._description.m)]))

    def __str__(self) -> str:
        return summary.as_text(self._outcome)

    def __repr__(self) -> str:
        return (
            f"<mmcdist.Result: {summary.counts(self._outcome)}; stop_reason={self.stop_reason!r}>"
        )

    def _repr_html_(self) -> str:
        return summary.as_html(self._outcome)

    @cached_property
    def _outcome(self) -> RunOutcome:
        about = (self._description, self._settings, self._state)
        precision = self._rules.precision if self._rules else None
        has_own_budget = not self._rules or self._rules.has_own_budget
        return RunOutcome(*about, self.stop_reason, self._outdated, precision, has_own_budget)

    def _or_nan(self, values: Floats | None) -> Floats:
        return np.full(self._description.m, np.nan) if values is None else values
