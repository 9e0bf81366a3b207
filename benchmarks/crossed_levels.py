"""Whether every accepted design holds its level or warns, and whether each remedy works.

`studies` generates the designs. `plain` takes all of them on normal noise with one spread, and
`troubled` a seeded 200 of them on noise of other kinds. Only the faults are listed one by one.
"""

import itertools
import math
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import studies
from common import print_header, print_row, run_sections
from studies import POINTS, Study

import mmcdist
from mmcdist._designs.design import build_map
from mmcdist._designs.matrix_design import MatrixTest
from mmcdist._samplers.maps.reduction import Summarize

TOO_HIGH = 0.08
RESAMPLES = 199
ROWS = 4000  # for a level row by row
BATCH, MOST_MAPS = 50, 10_000  # for a family-wise one
WARNED_RUNS = 3
POWER_RUNS = 10
_KEY = np.arange(4, dtype=np.uint64)
EFFECT = 6  # standard errors
MOST_REMEDIES = 6  # in a row, as one warning may hide the next

SOUND = "Holds its level"
ALARM = "Holds it, but warns"
WARNED = "Warns, and the remedy works"
ADMITTED = "Warns that there is no remedy"
SILENT = "SILENT LOSS"
FAILED = "THE REMEDY FAILS"


class Verdict(NamedTuple):
    kind: str
    level: float
    remedy: str = ""  # the level and the power before and after


@contextmanager
def _unchecked() -> Iterator[None]:
    """Leave out the checks of the data, which would take most of the time and change no count."""
    with (
        mock.patch.object(MatrixTest, "_check_level", return_value=[]),
        mock.patch.object(MatrixTest, "_check_map", return_value=[]),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


def _p_values(study: Study, test: Any, seed: int) -> np.ndarray:
    procedure = {"rows": "none", "max-t": "max-t-single"}.get(study.procedure)
    return mmcdist.naive(test, procedure=procedure, n_resamples=RESAMPLES, seed=seed).p_estimate


def _runs(study: Study, count: int, rows: int, effect: float = 0) -> list[np.ndarray]:
    """Give the p-values of so many data sets."""
    rng = np.random.default_rng(0)
    return [_p_values(study, study.build(study.data(rng, rows, effect)), x) for x in range(count)]


def _least_p_values(study: Study) -> Iterator[float]:
    """Give the least p-value of one map after another. A batch of them is resampled at once."""
    rng = np.random.default_rng(0)
    summarize: Summarize = lambda u, lanes: abs(u[:, :lanes]).max(axis=0)  # noqa: E731
    if study.procedure != "max-t":
        summarize = study.build(study.data(rng, POINTS))._design.sampler._reduction.summarizer(
            (0.0, math.inf)
        )
    for batch in range(MOST_MAPS // BATCH):
        data = study.data(rng, BATCH * POINTS)
        maps = build_map(replace(study, procedure="rows").build(data)._spec)
        picks = [maps.resampling.unmoved, maps.resampling.draw(_KEY, batch, RESAMPLES)]
        largest = np.hstack(
            [
                [summarize(one, lanes) for one in np.split(u, BATCH)]
                for u, lanes in maps.statistics(maps.read(np.arange(len(data))), picks)
            ]
        )
        yield from np.mean(largest >= largest[:, :1] * (1 - 1e-9), axis=1)


def level(study: Study) -> float:
    """Simulate it, until it is clear enough which side of `TOO_HIGH` it lies on."""
    with _unchecked():
        if study.procedure == "rows":
            return float(np.mean(np.array(_runs(study, 4, ROWS // 4)) <= 0.05))
        errors = 0
        for done, p in enumerate(_least_p_values(study), 1):
            errors += bool(p <= 0.05)
            deviation = (errors - done * TOO_HIGH) / math.sqrt(done * TOO_HIGH * (1 - TOO_HIGH))
            if done % (2 * BATCH) == 0 and not -1.3 < deviation < 3:
                break
    return errors / done


def power(study: Study) -> float:
    """Give the share of true effects with p ≤ 0.05, or of maps with a significant cluster."""
    with _unchecked():
        found = [p <= 0.05 for p in _runs(study, POWER_RUNS, POINTS, EFFECT)]
    if study.procedure == "clusters":
        return float(np.mean([x.any() for x in found]))
    return float(np.mean([x[: POINTS // 10] for x in found]))


def warning(study: Study) -> str:
    """Give the first warning that most runs raise, or ""."""
    rng = np.random.default_rng(1)
    found = []
    for seed in range(WARNED_RUNS):
        data = study.data(rng, 400 if study.procedure == "rows" else POINTS)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", mmcdist.RunWarning)
            _p_values(study, study.build(data), seed)
        # That blocks of several sizes cost power is no warning about the level.
        found += [str(x.message) for x in caught if "may cost power" not in str(x.message)][:1]
        if not found and 2 * (seed + 1) > WARNED_RUNS:
            break
    return found[0] if 2 * len(found) > WARNED_RUNS else ""


def judge(study: Study) -> Verdict:
    """Measure the level. Follow any warning, and measure the level and the power again."""
    before = level(study)
    said = warning(study)
    if not said:
        return Verdict(SILENT if before > TOO_HIGH else SOUND, before)
    mended: Study | None = study
    for _ in range(MOST_REMEDIES):
        if mended and said:
            mended = mended.remedied(said)
            said = warning(mended) if mended else ""
    if mended is None:
        return Verdict(ADMITTED if before > 0.065 else ALARM, before)
    after = level(mended)
    powers = (power(study), power(mended))
    figures = f"level {after:.3f}, power from {powers[0]:.2f} to {powers[1]:.2f}"
    # A test that has lost its level also finds more, so some loss of power is due.
    if said or after > TOO_HIGH or powers[1] < powers[0] / 4:
        return Verdict(FAILED, before, f"{mended}: {figures} {said[:60]}")
    return Verdict(WARNED if before > 0.065 else ALARM, before, figures)


def some(every: Sequence[Study], count: int, seed: int = 0) -> Iterator[Study]:
    """Draw so many of those that are accepted."""
    shuffled = (every[x] for x in np.random.default_rng(seed).permutation(len(every)))
    return itertools.islice(filter(Study.is_accepted, shuffled), count)


def report(chosen: Iterable[Study]) -> None:
    counts: Counter[tuple[str, str]] = Counter()
    print_header("Fault", "Study", "Level", "Remedy")
    for study in chosen:
        verdict = judge(study)
        counts[verdict.kind, study.procedure] += 1
        if verdict.kind in (SILENT, FAILED):
            print_row(verdict.kind, study, verdict.level, verdict.remedy)
    print_header("Outcome", *studies.PROCEDURES)
    for kind in (SOUND, ALARM, WARNED, ADMITTED, SILENT, FAILED):
        print_row(kind, *(counts[kind, procedure] for procedure in studies.PROCEDURES))


def plain() -> None:
    report(filter(Study.is_accepted, studies.plain()))


def troubled() -> None:
    report(some(studies.troubled(), 200))


if __name__ == "__main__":
    run_sections([plain, troubled])
