"""The tests, by the kind that checkpoints and `--test` call them. It imports none until asked.

A line in `ON_A_MATRIX` makes a test public, and enrols it in the command line, the conformance
suite and the property test.
"""

import importlib
from typing import Any

ON_A_MATRIX = {
    "two-sample": "two_sample.TwoSample",
    "contrasts": "contrasts.Contrasts",
    "k-sample": "k_sample.KSample",
    "correlation": "correlation.Correlation",
    "one-sample": "one_sample.OneSample",
    "paired": "paired.Paired",
    "bootstrap": "bootstrap.Bootstrap",
    "linear-model": "linear_model.LinearModel",
}
EVERY = ON_A_MATRIX | {
    "gene-sets": "gene_sets.GeneSets",
    "local-moran": "local_moran.LocalMoran",
    "cluster-mass": "cluster_mass.ClusterMass",
    "tfce": "tfce.TFCE",
    "cis-qtl": "cis_qtl.CisQTL",
    "joint": "joint.Joint",
    "custom": "custom.Custom",
    "bernoulli": "bernoulli.Bernoulli",
}
_UNNAMED = {"sample-gene-sets": "sample_gene_sets.SampleGeneSets"}  # which a public test makes


def class_of(kind: str) -> Any:
    """Import the test of that kind."""
    module, name = (EVERY | _UNNAMED)[kind].split(".")
    return getattr(importlib.import_module(f"mmcdist._designs.{module}"), name)
