"""Gene sets, local Moran, max-T and clusters on real data, beside the tools that people use.

    python benchmarks/sets_and_maps.py [default_runs] [beside_peers]

It needs the reference data.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from common import best_time, print_header, print_row, read_gmt, reference_file, run_sections
from scipy import sparse
from threadpoolctl import threadpool_limits

import mmcdist
from mmcdist._io.formats.neighbor_files import read_neighbors
from mmcdist._io.read_request import ReadRequest

RNK, GMT = "genesets/naive.vs.th1.rnk", "genesets/mouse.reactome.gmt"


def file(name: str) -> Path:
    return reference_file(name) or sys.exit(1)


def eeg() -> tuple[pd.DataFrame, list[str]]:
    epochs = mne.read_epochs(file("neuro/alcohol-epo.fif"), verbose="error")
    volts = epochs.get_data().transpose(2, 1, 0)
    points = [f"{channel}@{time}" for time in range(len(volts)) for channel in epochs.ch_names]
    return pd.DataFrame(1e6 * volts.reshape(len(points), -1), points), epochs.ch_names


def turnout() -> pd.Series:
    return pd.read_csv(file("spatial/elect80.csv"), dtype={"FIPS": str}, index_col=0).pc_turnout


def analyses() -> dict[str, tuple[Callable[[], Any], str | None]]:
    voltages = partial(mmcdist.OneSample, eeg()[0])
    pathways = partial(mmcdist.GeneSets, file(RNK), file(GMT))
    return {
        "Pathways": (pathways, None),
        "Pathways, mean score": (partial(pathways, statistic="mean"), None),
        "Counties": (
            partial(mmcdist.LocalMoran, turnout(), file("spatial/elect80_queen.gal")),
            None,
        ),
        "EEG, single-step max-T": (voltages, "max-t-single"),
        "EEG, step-down max-T": (voltages, "max-t"),
        "EEG, clusters": (
            lambda: mmcdist.ClusterMass(voltages(), file("neuro/adjacency.csv")),
            None,
        ),
    }


def default_runs() -> None:
    print_header("Five seeds", "Seconds", "Rejected", "Undecided", "Decided both ways")
    for title, (make, procedure) in analyses().items():
        mmcdist.run(make(), procedure=procedure, max_samples=1e8)  # compiles
        results, seconds = [], []
        for seed in range(1, 6):
            began = time.perf_counter()
            results.append(mmcdist.run(make(), procedure=procedure, seed=seed))
            seconds.append(time.perf_counter() - began)
        sets = [
            [getattr(one, name) for one in results]
            for name in ("rejected", "undecided", "not_rejected")
        ]
        spans = [f"{min(map(len, rows)):,} to {max(map(len, rows)):,}" for rows in sets[:2]]
        both = np.intersect1d(np.concatenate(sets[0]), np.concatenate(sets[2])).size
        print_row(title, f"{min(seconds):.2g} to {max(seconds):.2g}", *spans, both)


def beside_peers() -> None:
    """Each peer gets enough resamples that its setting up is a small part."""
    import esda
    import gseapy
    import libpysal

    scores = pd.read_csv(file(RNK), sep="\t", dtype={"ID": str}, index_col=0).t
    values, sets = turnout(), read_gmt(file(GMT))
    weights = libpysal.io.open(str(file("spatial/elect80_queen.gal"))).read()
    (voltages, channels), links = eeg(), read_neighbors(ReadRequest(file("neuro/adjacency.csv")))
    order = [links.sites.index(name) for name in channels]
    adjacency = sparse.coo_matrix(links.weights[order][:, order])
    by_time = voltages.to_numpy().T.reshape(20, -1, len(channels))
    quietly = {"n_jobs": 1, "verbose": "error"}
    peers: dict[str, tuple[str, int, Callable[[int], Any]]] = {
        "Pathways": (
            "GSEApy",
            2000,
            lambda n: gseapy.prerank(scores, sets, permutation_num=n, threads=1, outdir=None),
        ),
        "Counties": (
            "esda",
            50_000,
            lambda n: esda.Moran_Local(
                values[weights.id_order], weights, permutations=n, keep_simulations=False
            ),
        ),
        "EEG, single-step max-T": (
            "MNE",
            5000,
            lambda n: mne.stats.permutation_t_test(voltages.to_numpy().T, n, **quietly),
        ),
        "EEG, clusters": (
            "MNE",
            1024,
            lambda n: mne.stats.spatio_temporal_cluster_1samp_test(
                by_time, n_permutations=n, adjacency=adjacency, **quietly
            ),
        ),
    }
    print_header("Resamples of all hypotheses a second", "mmcdist", "Peer", "Its rate", "Ratio")
    cores, ours = os.sched_getaffinity(0), analyses()
    os.sched_setaffinity(0, {min(cores)})
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for title, (name, resamples, peer) in peers.items():
            make, procedure = ours[title]
            sample = partial(mmcdist.naive, make(), procedure=procedure, n_resamples=50_000, seed=1)
            rate = 50_000 / best_time(sample, 2)
            theirs = resamples / best_time(partial(peer, resamples), 1)
            print_row(title, rate, name, theirs, rate / theirs)
    os.sched_setaffinity(0, cores)


if __name__ == "__main__":
    run_sections([default_runs, beside_peers])
