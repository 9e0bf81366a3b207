"""The forecast where one resample serves many hypotheses, against the run that follows."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import mmcdist

pytestmark = pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")
GROUP = np.arange(40) < 20


def rows(rng):
    return rng.normal(size=(1500, 40)) + np.linspace(0, 1.8, 1500)[:, None] * GROUP


def tfce(rng):
    values = ndimage.gaussian_filter(rng.normal(size=(60, 60, 30)), (2, 2, 0))
    bump = np.exp(-np.square(np.indices((60, 60)) - 30).sum(axis=0) / 100)
    values = values / values.std() + 1.4 * bump[..., None]
    return mmcdist.TFCE(mmcdist.OneSample(values.reshape(-1, 30)), mmcdist.grid_adjacency(60, 60))


def clusters(rng):
    effects = np.repeat(np.linspace(0.4, 0.9, 400), 20) * (np.arange(8000) % 20 < 5)
    test = mmcdist.OneSample(rng.normal(size=(8000, 30)) + effects[:, None])
    return mmcdist.ClusterMass(test, mmcdist.grid_adjacency(8000))


def joint(rng):
    return mmcdist.Joint(np.linspace(0, 5, 600), lambda rng, rows: rng.normal(size=rows.size))


def gene_sets(rng):
    values = rng.normal(size=(600, 40)) + np.linspace(-0.5, 0.5, 600)[:, None] * GROUP
    genes = pd.Index([f"g{i}" for i in range(600)])
    low, others = np.split(genes.to_numpy(), [200])
    sets = {
        f"set {k}": [*rng.permutation(low)[: k % 12], *rng.permutation(others)[k % 12 : 12]]
        for k in range(600)
    }
    return mmcdist.GeneSets(mmcdist.TwoSample(pd.DataFrame(values, genes), GROUP), sets, min_size=3)


def blocks(rng):
    design = np.c_[np.ones(40), GROUP]
    return mmcdist.LinearModel(rows(rng), design, contrast=[0, 1], blocks=np.arange(40) // 2)


CASES = {
    "tfce": (tfce, None),
    "clusters": (clusters, None),
    "step-down": (lambda rng: mmcdist.TwoSample(rows(rng), GROUP), "max-t"),
    "single step": (lambda rng: mmcdist.TwoSample(rows(rng), GROUP), "max-t-single"),
    "joint": (joint, "bh"),
    "max-t of a joint": (joint, "max-t"),
    "gene sets": (gene_sets, "bh"),
    "blocks": (blocks, "bh"),
}


def times_said(result):
    return float(re.search(r"([\d.]+) times the effort", str(result))[1])


@pytest.mark.parametrize("name", CASES)
def test_the_forecast_is_within_a_factor_of_three(name, tmp_path):
    make, procedure = CASES[name]
    test = make(np.random.default_rng(1))
    options = {"procedure": procedure, "seed": 1, "precision": None, "max_samples": np.inf}
    mmcdist.run(test, max_rounds=18, checkpoint=tmp_path / "run", **options)
    early = mmcdist.load(tmp_path / "run")
    late = mmcdist.run(test, max_undecided=early.undecided.size // 2, **options)
    effort = late.history[-1].effort - early.history[-1].effort
    assert 1 / 3 < early.effort_to_halve / effort < 3
    times = late._state.operations / early._state.operations - 1  # which the progress line goes by
    assert 1 / 3 < times_said(early) / times < 3


@pytest.mark.parametrize("name", ["tfce", "single step"])
def test_an_older_result_of_a_maximum_counts_whole_maps(name):
    make, procedure = CASES[name]
    test = make(np.random.default_rng(1))
    options = {"procedure": procedure, "seed": 1, "precision": None, "max_samples": np.inf}
    early = mmcdist.run(test, max_rounds=18, **options)
    details = {key: x for key, x in early._description.details.items() if key != "shared_work"}
    early._description = replace(early._description, details=details)
    late = mmcdist.run(test, max_undecided=early.undecided.size // 2, **options)
    assert 1 / 3 < times_said(early) / (late.samples.max() / early.samples.max() - 1) < 3
