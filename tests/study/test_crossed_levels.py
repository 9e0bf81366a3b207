"""A seeded part of the generated simulation: no silent loss of level, and no remedy that fails."""

import numpy as np
import pytest
from scipy import stats

from mmcdist._diagnostics.normal_trial import chance_above_zero


@pytest.fixture(scope="module")
def crossed(benchmark_script):
    return benchmark_script("crossed_levels")


@pytest.mark.parametrize("procedure", ["rows", "max-t", "clusters", "tfce"])
def test_designs_hold_their_level_on_normal_noise_or_warn(crossed, procedure):
    every = [x for x in crossed.studies.plain() if x.procedure == procedure]
    seed = crossed.studies.PROCEDURES.index(procedure)
    for study in crossed.some(every, 20 if procedure == "rows" else 6, seed):
        verdict = crossed.judge(study)
        assert verdict.kind not in (crossed.SILENT, crossed.FAILED), (study, verdict)


@pytest.mark.parametrize("procedure", ["max-t", "clusters", "tfce"])
@pytest.mark.parametrize(
    ("subjects", "test"), [("strata", "model"), ("term", "model"), ("units", "welch")]
)
def test_flips_beside_pairs_hold_their_level(crossed, subjects, test, procedure):
    study = crossed.Study("8 × 2", "time", subjects, True, "", test, procedure)
    assert crossed.judge(study).kind == crossed.SOUND


@pytest.mark.parametrize(
    "fields",
    [
        ("12 × 3 to 6", "time", "term", False, "", "model", "rows", "drift"),
        ("12 × 3 to 6", "time", "term", True, "", "model", "rows", "slopes"),
        ("12 × 3 to 6", "time", "strata", False, "", "trend", "rows", "slopes"),
        ("12 × 3 to 6", "time", "strata", False, "", "mean", "max-t", "slopes"),
        ("10 × 3", "arm", "blocks", True, "many", "model", "max-t"),
        ("30 × 1", "arm", "", False, "", "model", "max-t", "spreads"),
        ("30 × 1", "arm", "", False, "", "mean", "rows", "spreads"),
        ("30 × 1", "Intercept", "", True, "", "mean", "rows", "skewed"),
        ("16 × 3 to 60", "arm", "units", False, "", "mean", "rows", "counts"),
    ],
    ids=str,
)
def test_each_remedy_restores_the_level_and_keeps_the_power(crossed, fields):
    verdict = crossed.judge(crossed.Study(*fields))
    assert verdict.level > crossed.TOO_HIGH
    assert verdict.kind == crossed.WARNED, verdict


def test_the_simulation_sees_a_loss_that_nothing_warns_of(crossed, monkeypatch):
    study = crossed.Study("8 × 2", "time", "strata", True, "", "model", "max-t")
    monkeypatch.setattr("mmcdist._model.subjects.to_flip_whole", lambda *_: None)
    assert crossed.judge(study).kind == crossed.WARNED
    monkeypatch.setattr(crossed, "warning", lambda _: "")
    assert crossed.judge(study).kind == crossed.SILENT


@pytest.mark.parametrize(("tested", "residual"), [(1, 5), (1, 60), (3, 12)])
def test_the_saddlepoint_gives_the_tail_of_f(tested, residual):
    p = np.array([0.05, 1e-3, 1e-8])
    ratios = stats.f.isf(p, tested, residual)[:, None] * tested / residual
    eigenvalues = np.hstack([np.ones((3, tested)), -ratios * np.ones(residual)])
    np.testing.assert_allclose(chance_above_zero(eigenvalues), p, rtol=0.2)
