"""Simulated studies, from all combinations of a layout, a term, a way to resample and a noise."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import ndimage

import mmcdist

# The number of samples of each subject.
LAYOUTS = {
    "10 × 1": (1,) * 10,
    "30 × 1": (1,) * 30,
    "8 × 2": (2,) * 8,
    "10 × 3": (3,) * 10,
    "12 × 3 to 6": (3, 4, 5, 6) * 3,
}
CELLS = {"16 × 3 to 60": (3, 4, 5, 6, 8, 10, 20, 40, 50, 50, 50, 60, 60, 60, 60, 60)}
TERMS = ("arm", "time", "arm:time", "Intercept")
SUBJECTS = ("", "strata", "term", "blocks", "strata blocks", "units")
COVARIATES = ("", "extreme", "many")
# The test that takes each term without a formula.
SIMPLE = {"arm": ("mean", "welch"), "time": ("mean", "welch", "trend"), "Intercept": ("mean",)}
PROCEDURES = ("rows", "max-t", "clusters", "tfce")
TROUBLES = ("slopes", "drift", "spreads", "skewed", "counts")
MAP = (10, 10)
POINTS = MAP[0] * MAP[1]


@dataclass(frozen=True)
class Study:
    """The first six fields say how it is tested. The last ones are what remedies change."""

    layout: str
    term: str
    subjects: str  # how they are named
    flips: bool
    covariates: str
    test: str  # "model", or one of `SIMPLE`
    procedure: str = "rows"
    trouble: str = ""  # none is normal noise with one spread
    logs: bool = False
    tames_covariate: bool = False
    covariates_left_out: int = 0
    is_bare: bool = False  # whether even the arm and the time are left out
    cells: tuple[int, int] = (1, 10**6)  # the least and the most for a unit's mean
    by_subject: bool = False  # whether only each subject's slope is tested

    def __str__(self) -> str:
        parts = [self.layout, self.test, self.term, self.subjects, "flips" * self.flips]
        parts += [self.covariates and f"covariates: {self.covariates}", self.trouble]
        return ", ".join(filter(None, [*parts, self.procedure]))

    @cached_property
    def sheet(self) -> pd.DataFrame:
        """Give the samples. Everything is centred, so that no term is tested at an odd place."""
        sizes = np.array((LAYOUTS | CELLS)[self.layout])
        rng = np.random.default_rng(1)
        subject = np.repeat(np.arange(sizes.size), sizes)
        visit = np.concatenate([np.arange(size) for size in sizes])
        is_treated = subject < (sizes.size // 2 if self.layout in CELLS else 0.35 * sizes.size)
        sheet = pd.DataFrame({"arm": 1.0 * is_treated, "time": 1.0 * visit})
        count = {"": 0, "extreme": 1, "many": subject.size // 4}[self.covariates]
        for number, column in enumerate(rng.normal(size=(min(count, 12), subject.size))):
            if self.covariates == "extreme":
                column[0] = 3
            is_tame = self.covariates != "extreme" or self.tames_covariate
            sheet[f"x{number}"] = column if is_tame else np.exp(1.5 * column)
        sheet = sheet.iloc[:, : sheet.shape[1] - self.covariates_left_out]
        return (sheet - sheet.mean()).assign(subject=subject, visit=visit)

    @cached_property
    def tested(self) -> np.ndarray:
        """Give the column whose coefficient is 0, or not."""
        sheet = self.sheet
        if self.term == "time" and self.test in ("mean", "welch"):
            return 1.0 * (sheet.time > 0).to_numpy()
        columns = {"arm:time": sheet.arm * sheet.time, "Intercept": np.ones(len(sheet))}
        return np.asarray(columns[self.term] if self.term in columns else sheet[self.term])

    def data(self, rng: np.random.Generator, rows: int, effect: float = 0) -> np.ndarray:
        """Draw rows, smooth for a map. The first tenth get an effect of so many standard errors."""
        subject = self.sheet.subject.to_numpy()
        time = self.sheet.time.to_numpy()

        def noise(columns: int) -> np.ndarray:
            white = rng.normal(size=(rows, columns))
            if self.procedure not in ("clusters", "tfce"):
                return white
            maps = white.reshape(-1, *MAP, columns)
            smooth = ndimage.gaussian_filter(maps, (0, 1, 1, 0), mode="wrap")
            return smooth.reshape(rows, -1) / smooth.std()

        values = noise(subject.size)
        if self.trouble == "drift":
            for place in np.flatnonzero(self.sheet.visit):
                values[:, place] = 0.8 * values[:, place - 1] + 0.6 * values[:, place]
        if self.subjects and self.trouble != "counts":
            values += noise(subject.max() + 1)[:, subject]
        if self.trouble == "slopes":
            values += noise(subject.max() + 1)[:, subject] * time
        if self.trouble == "spreads":
            values *= np.where(self.sheet.arm > 0, 3, 1)
        if self.trouble == "counts":
            values = 1.0 * (values > 1.5)
        tested = self.tested - self.tested.mean() * (self.term != "Intercept")
        size = effect * (values @ tested).std() / (tested @ tested)
        values[: rows // 10] += size * self.tested
        if self.trouble == "skewed" and not self.logs:
            return np.exp(values) - np.exp(0.5 + 0.5 * bool(self.subjects))
        return values

    def build(self, data: np.ndarray) -> Any:
        """Give the test, or raise `InputError` if it isn't accepted."""
        test = self._model(data) if self.test == "model" else self._simple(data)
        wrapper = {"clusters": mmcdist.ClusterMass, "tfce": mmcdist.TFCE}.get(self.procedure)
        return wrapper(test, mmcdist.grid_adjacency(*MAP)) if wrapper else test

    def _model(self, data: np.ndarray) -> Any:
        sheet = self.sheet
        if self.by_subject:
            return self._of_slopes(data)
        if self.subjects == "units":
            raise mmcdist.InputError("A formula takes no units.")
        has_means = "strata" in self.subjects or "term" in self.subjects
        terms = ["arm"] * (not has_means or self.term == "arm") + ["time"] * bool(sheet.time.any())
        terms += ["arm:time"] * (self.term == "arm:time")
        terms += ["C(subject)"] * ("term" in self.subjects) + list(sheet.filter(like="x"))
        named = {role: "subject" for role in ("strata", "blocks") if role in self.subjects}
        resampling = "flip" if self.flips else "shuffle"
        formula = "~ " + ("1" if self.is_bare else " + ".join(terms))
        return mmcdist.LinearModel(data, formula, sheet, self.term, resampling=resampling, **named)

    def _of_slopes(self, data: np.ndarray) -> Any:
        own = self.sheet.groupby("subject")
        slopes = [np.polyfit(x.time, data[:, x.index].T, 1)[0] for _, x in own]
        if self.term == "time":
            return mmcdist.OneSample(np.transpose(slopes))
        return mmcdist.TwoSample(np.transpose(slopes), own.arm.first().to_numpy() > 0)

    def _simple(self, data: np.ndarray) -> Any:
        sheet = self.sheet.assign(tested=self.tested)
        cell = sheet.groupby(["subject", "tested"]).visit
        is_kept = (cell.transform("size") >= self.cells[0]) & (cell.cumcount() < self.cells[1])
        data = data[:, is_kept]
        sheet = sheet[is_kept].reset_index(drop=True)
        covariates = sheet.filter(like="x")
        if "term" in self.subjects:
            covariates = covariates.assign(subject=sheet.subject.astype(str))
        options: dict[str, Any] = {"covariates": covariates} if covariates.size else {}
        options |= {role: sheet.subject for role in ("strata", "units") if role in self.subjects}
        needs_flips = self.term == "Intercept"
        if "blocks" in self.subjects or (self.flips != needs_flips and self.test != "welch"):
            raise mmcdist.InputError("This test has no such resamples.")
        if self.subjects and (needs_flips or ("units" in self.subjects and self.test == "trend")):
            raise mmcdist.InputError("This test takes no subjects.")
        if needs_flips:
            return mmcdist.OneSample(data, **options)
        if self.test == "trend":
            return mmcdist.Correlation(data, sheet.time, **options)
        resampling = "flip" if self.flips else "shuffle"
        is_first = sheet.tested > 0
        return mmcdist.TwoSample(
            data, is_first, statistic=self.test, resampling=resampling, **options
        )

    def is_accepted(self) -> bool:
        """Tell whether there is such a test."""
        return _is_accepted(replace(self, procedure="rows", trouble=""))

    def remedied(self, warning: str) -> Self | None:
        """Do the first thing that a warning advises. None is for one that admits to no remedy."""
        numbers = [re.search(rf"{x} (\d+)", warning) for x in ("fewer than", "at most")]
        cells = tuple(int(x[1]) if x else old for x, old in zip(numbers, self.cells, strict=True))
        whole = {"subjects": f"{self.subjects} blocks", "flips": True}
        covariates = self.sheet.filter(like="x").shape[1]
        welch = {"test": "welch", "covariates": "", "flips": False}
        changes: dict[str, dict[str, Any] | None] = {
            "has another shape": {"cells": cells},
            "and leave out blocks": {"flips": False, "subjects": "strata"},
            "resampling='shuffle'": {"flips": False},
            "as blocks too": whole,
            "Use LinearModel": whole | {"test": "model", "subjects": "strata blocks"},
            "Name the subjects as units": {"subjects": "units"},
            "Fit the effect in each": {"by_subject": True},
            "takes blocks of any size": {"flips": True},
            "statistic='welch' and resampling='flip'": {"test": "welch", "flips": True},
            "Use resampling='flip'": {"flips": True},
            "use statistic='welch'": welch,
            "two groups at a time by Welch's t": welch,
            "procedure='holm'": welch | {"procedure": "rows"},
        }
        if self.covariates == "extreme" and not self.tames_covariate:
            changes["Transform any covariate"] = {"tames_covariate": True}
        elif covariates or (self.term == "Intercept" and not self.is_bare):
            fewer = self.covariates_left_out + (covariates + 1) // 2
            changes["that matter least"] = {"covariates_left_out": fewer, "is_bare": not covariates}
        if self.trouble == "skewed" and not self.logs:
            changes["logarithm"] = {"logs": True}
        changes["no resampling"] = None
        for words, change in changes.items():
            if words in warning:
                return None if change is None else replace(self, **change)
        raise LookupError(f"No known remedy in: {warning}")


@cache
def _is_accepted(study: Study) -> bool:
    try:
        study.build(np.zeros((1, len(study.sheet))))
    except mmcdist.InputError:
        return False
    return True


def designs() -> Iterator[Study]:
    """Give each combination that could be meant. Some are refused."""
    ways = itertools.product(LAYOUTS, TERMS, SUBJECTS, (False, True), COVARIATES)
    for layout, term, subjects, flips, covariates in ways:
        has_repeats = LAYOUTS[layout][0] > 1
        if has_repeats != bool(subjects) or ("time" in term and not has_repeats):
            continue
        if term == "Intercept" and subjects not in ("", "blocks"):  # it is then one subject's mean
            continue
        for test in ("model", *SIMPLE.get(term, ())):
            yield Study(layout, term, subjects, flips, covariates, test)


def plain() -> list[Study]:
    """Cross them with the procedures, on normal noise with one spread."""
    return [replace(one, procedure=name) for one in designs() for name in PROCEDURES]


def troubled() -> list[Study]:
    """Cross them with noise of the kinds that the warnings are about."""
    every = [
        replace(one, procedure=procedure, trouble=trouble)
        for one, trouble, procedure in itertools.product(designs(), TROUBLES[:-1], PROCEDURES[:2])
        if one.covariates != "many" and (one.subjects or trouble not in ("slopes", "drift"))
    ]
    for layout, test, procedure in itertools.product(CELLS, SIMPLE["arm"], PROCEDURES[:2]):
        every.append(Study(layout, "arm", "units", False, "", test, procedure, "counts"))
    return every
