"""Default runs of simulated studies at their real sizes, on one core, beside each field's tool.

The studies come from workloads.py, which lies beside the folder of reference data. Times are CPU
seconds from the constructor to the table, each in a new process that has its kernels compiled.
"""

import os
import pickle
import resource
import runpy
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import nibabel
import numpy as np
import pandas as pd
from common import print_header, print_row, read_gmt, run_sections
from scipy import sparse, stats

import mmcdist
from mmcdist import _clusters

CORE = min(os.sched_getaffinity(0))
REAL = ("pathways", "labels")  # which are reference data, and have no tenth
GENOME_WIDE = {"procedure": "none", "alpha": 5e-8}


def study(name: str, share: float) -> Path:
    """Give the file of a study. They are slow to make, and so are kept for the next time."""
    name = "brains" if name == "tfce" else name
    file = Path(tempfile.gettempdir(), f"mmcdist-studies-{os.getuid()}", f"{name}-{share}.pickle")
    file.parent.mkdir(mode=0o700, exist_ok=True)
    if file.parent.stat().st_uid != os.getuid():
        raise PermissionError(f"{file.parent} is someone else's.")
    if not file.exists():
        workloads = Path(os.environ["MMCDIST_REFERENCE_DATA"]).parent / "workloads.py"
        file.write_bytes(pickle.dumps(runpy.run_path(str(workloads))[name](1, share), 5))
    return file


def loaded(name: str, share: float) -> Any:
    folder = Path(os.environ["MMCDIST_REFERENCE_DATA"])
    if name == "pathways":
        ranking = pd.read_csv(folder / "genesets/naive.vs.th1.rnk", sep="\t", dtype={"ID": str})
        return ranking.set_index("ID").t, read_gmt(folder / "genesets/mouse.reactome.gmt")
    if name == "labels":
        probes = pd.read_csv(folder / "genesets/all_probes.csv").query("representative == 1").probe
        data = pd.read_csv(folder / "all_expression.csv.gz", index_col=0).loc[probes]
        sheet = pd.read_csv(folder / "all_samples.csv")
        used = (sheet.molecular.isin(["BCR/ABL", "NEG"]) & (sheet.lineage == "B")).to_numpy()
        sets = read_gmt(folder / "genesets/hallmark.all_probes.gmt")
        return data.loc[:, used], sheet.molecular[used].tolist(), sets
    with study(name, share).open("rb") as file:
        return pickle.load(file)


def _pinned(function: Callable[..., Any], *arguments: Any) -> Any:
    os.sched_setaffinity(0, [CORE])
    warnings.simplefilter("ignore")
    return function(*arguments)


def on_one_core(function: Callable[..., Any], *arguments: Any) -> Any:
    os.environ |= dict.fromkeys(["OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")
    with get_context("spawn").Pool(1) as pool:
        return pool.apply(_pinned, (function, *arguments))


def analysis(name: str, data: Any) -> tuple[Any, dict[str, Any]]:
    """Give a study's test and options."""
    if name == "tfce":
        images = mmcdist.read_images(nibabel.Nifti1Image(data[0], np.eye(4)), data[1])
        return mmcdist.TFCE(
            mmcdist.LinearModel(images, "~ patient + age + sex", data[2], "patient")
        ), {}
    if name == "brains":
        images, mask, sheet = data
        covariates = sheet[["age", "sex"]]
        return mmcdist.TwoSample(images[mask], sheet.patient.to_numpy(), covariates=covariates), {
            "procedure": "max-t"
        }
    if name in ("gene_sets", "pathways"):
        return mmcdist.GeneSets(*data), {}
    if name == "labels":
        genes = mmcdist.TwoSample(data[0], data[1], contrast=("BCR/ABL", "NEG"))
        return mmcdist.GeneSets(genes, data[2], ranking="signal-to-noise"), {}
    if name == "genotypes":
        return mmcdist.Correlation(data[0], data[1], covariates=data[2]), GENOME_WIDE
    guides = [(f"k{i}", "k0") for i in range(1, 301)]
    return mmcdist.Contrasts(
        data, "kind", guides if name == "screen" else "each-vs-rest", statistic="rank"
    ), {}


class Measured(NamedTuple):
    seconds: float
    gigabytes: float
    allowed: float  # gigabytes: twice the matrix, and one more
    margin: float
    decisions: np.ndarray
    only_limits: int  # discoveries, but for those below 1e-300
    statistic: np.ndarray


def ours(name: str, share: float, seed: int) -> Measured:
    data = loaded(name, share)
    matrix = data[0] if isinstance(data, tuple) else data.X
    size = (
        matrix.data.nbytes + matrix.indices.nbytes
        if sparse.issparse(matrix)
        else np.asarray(matrix).nbytes
    )
    began = time.process_time()
    test, options = analysis(name, data)
    result = mmcdist.run(test, seed=seed, **options)
    table, seconds = result.to_frame(), time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    found = table.iloc[result.rejected]
    limits = int((found.p_to_report.str.contains("≤") & (found.p_upper > 1e-300)).sum())
    outcome = result.margin, result._state.decision, limits, result.statistic
    return Measured(seconds, peak, 2 * size / 1e9 + 1, *outcome)


def _compile(name: str) -> None:
    test, options = analysis(name, loaded(name, 0.1))
    mmcdist.run(
        test, seed=0, max_undecided=test._spec.options["m"] // 100, max_seconds=90, **options
    )


def by_scanpy(name: str, share: float) -> float:
    import scanpy

    data, reference = loaded(name, share), "k0" if name == "screen" else "rest"
    rank = partial(
        scanpy.tl.rank_genes_groups, groupby="kind", method="wilcoxon", reference=reference
    )
    rank(data[:5000, :20].copy(), groups=["k1"])  # compiles
    began = time.process_time()
    rank(data)
    return (time.process_time() - began) / share


def by_nilearn(resamples: int = 1000) -> float:
    from nilearn.mass_univariate import permuted_ols

    images, mask, sheet = loaded("brains", 1.0)
    design = sheet[["patient"]].to_numpy(float), images[mask].T, np.c_[sheet.age, sheet.sex == "m"]
    began = time.process_time()
    permuted_ols(*design, n_perm=resamples, random_state=1, verbose=0)
    return (time.process_time() - began) * 10_000 / resamples


def compare(name: str, peer: float) -> list[Measured]:
    if name in REAL:
        on_one_core(_compile, name)
        tenth = np.nan
    else:
        study(name, 1.0)
        on_one_core(_compile, name)
        tenth = on_one_core(ours, name, 0.1, 1).seconds
    runs = [on_one_core(ours, name, 1.0, seed) for seed in (1, 2)]
    titles = "Seconds", "× peer", "× a tenth", "Rejected", "Undecided", "Margin", "Only a limit"
    print_header("Study", "Seed", *titles, "Disagreements", "Peak GB", "Allowed")
    for seed, one in enumerate(runs, 1):
        times = one.seconds, one.seconds / peer, one.seconds / tenth
        sets = (int(np.count_nonzero(one.decisions == code)) for code in (1, 0))
        differ = np.count_nonzero(runs[0].decisions * runs[1].decisions == 2)
        print_row(name, seed, *times, *sets, one.margin, one.only_limits, differ, *one[1:3])
    print(f"\nThe peer took {peer:.0f} s.")
    return runs


def markers() -> None:
    compare("markers", on_one_core(by_scanpy, "markers", 1.0))


def screen() -> None:
    """The peer has a tenth of the genes, and its time is multiplied by ten."""
    compare("screen", on_one_core(by_scanpy, "screen", 0.1))


def brains() -> None:
    """The peer draws 1,000 resamples, and its time is multiplied by ten."""
    compare("brains", on_one_core(by_nilearn))


def by_tfce(maps: int = 100) -> float:
    import tfce as peer

    images, mask, _ = loaded("brains", 1.0)
    weights = np.random.default_rng(0).normal(size=(60, maps)).astype(np.float32)
    null = (images - images.mean(axis=-1, keepdims=True)) @ weights * mask[..., None] / 60**0.5
    began = time.process_time()
    peer.tfce(null, connectivity=6)
    return (time.process_time() - began) * 5000 / maps


def tfce() -> None:
    """The peer enhances 100 ready maps, and its time is multiplied by 50."""
    compare("tfce", on_one_core(by_tfce))


def genotypes() -> None:
    for one in compare("genotypes", np.nan):
        r, degrees = one.statistic, 3000 - 12
        is_certain = 2 * stats.t.sf(abs(r) * np.sqrt(degrees / (1 - r**2)), degrees) < 1e-13
        found = np.count_nonzero(one.decisions[is_certain] == 1)
        print(f"Of {is_certain.sum()} with a t test's p below 1e-13, {found} were rejected.")


def by_gseapy(name: str, share: float) -> float:
    import gseapy

    data, options = loaded(name, share), {"threads": 1, "outdir": None, "seed": 1}
    began = time.process_time()
    if name == "labels":
        gseapy.gsea(
            data[0], data[2], data[1], permutation_num=2000, permutation_type="phenotype", **options
        )
    else:
        gseapy.prerank(*data, method="multilevel", **options)
    return (time.process_time() - began) / share


def pathways() -> None:
    """Run fgsea's example, which is real data, beside GSEApy's multilevel method."""
    compare("pathways", on_one_core(by_gseapy, "pathways", 1.0))


def gene_sets() -> None:
    compare("gene_sets", on_one_core(by_gseapy, "gene_sets", 1.0))


def _shuffles_a_second() -> float:
    test, _ = analysis("labels", loaded("labels", 1.0))
    began = time.process_time()
    mmcdist.naive(test, n_resamples=2000, seed=1)
    return 2000 / (time.process_time() - began)


def labels() -> None:
    """Shuffle the labels of ALL, beside GSEApy's 2,000 shuffles."""
    compare("labels", peer := on_one_core(by_gseapy, "labels", 1.0))
    rate = on_one_core(_shuffles_a_second)
    print(
        f"{rate:,.0f} shuffles a second have each set's sign: {rate * peer / 2000:.0f}× the peer."
    )


def _simulated(design: str, n: int, q: int) -> Callable[[], Any]:
    """Give a default run of null rows and one clear effect, so that none is borderline."""
    rng = np.random.default_rng(0)
    trait, covariates = rng.normal(size=n), rng.normal(size=(n, q)) if q else None
    if design == "cells":
        data = sparse.random_array((4000, n), density=0.08, format="csr", dtype="f4", rng=rng)
        test = partial(mmcdist.TwoSample, data, trait > 1, statistic="rank")
        return lambda: mmcdist.run(test(), seed=1)
    data = rng.binomial(2, 0.3, (500 if q == 5 and design == "samples" else 4000, n)).astype(
        np.int8
    )
    trait += 12 / np.sqrt(n) * data[0] / data[0].std()
    test = partial(mmcdist.Correlation, data, trait, covariates=covariates)
    return lambda: mmcdist.run(test(), seed=1, **GENOME_WIDE)


def _series(design: str, sizes: list[tuple[int, int]]) -> None:
    print_header("Samples", "Covariates", "Seconds", "× the last", "The same, for each value")
    last = last_values = np.nan
    for n, q in sizes:
        run, seconds = _simulated(design, n, q), []
        while len(seconds) < 3 and sum(seconds) < 6 + 60 * (n <= 3000 and not seconds[1:]):
            began = time.process_time()
            run().to_frame()
            seconds.append(time.process_time() - began)
        step, values = min(seconds) / last, n * (q + 1)
        print_row(n, q, min(seconds), step, step * last_values / values)
        last, last_values = min(seconds), values


SAMPLES = [100, 180, 256, 257, 380, 512, 513, 750, 1024, 1025, 3000, 10_000, 30_000, 100_000]


def samples() -> None:
    """500 variants with five covariates. Sizes at which a kernel changes stand side by side."""
    on_one_core(_series, "samples", [(n, 5) for n in SAMPLES])


def cells() -> None:
    """4,000 sparse genes, by ranks."""
    on_one_core(_series, "cells", [(n, 0) for n in SAMPLES])


def covariates() -> None:
    """4,000 variants in 3,000 people."""
    on_one_core(_series, "covariates", [(3000, q) for q in (0, 1, 2, 3, 5, 8, 12, 19, 30)])


def workers() -> None:
    """Time a study by the clock, once the workers have started."""
    print_header("Study", "Worker processes", "Seconds", "× one", "The same table")
    for name in ("markers",):
        data, first = loaded(name, 1.0), None
        for count in (1, 2):
            with _clusters.processes(count) as client:
                began = time.perf_counter()
                test, options = analysis(name, data)
                table = mmcdist.run(test, seed=1, client=client, **options).to_frame()
                seconds = time.perf_counter() - began
            first = first or (seconds, table)
            print_row(name, count, seconds, first[0] / seconds, table.equals(first[1]))


if __name__ == "__main__":
    run_sections(
        [
            markers,
            screen,
            brains,
            tfce,
            genotypes,
            pathways,
            gene_sets,
            labels,
            samples,
            cells,
            covariates,
            workers,
        ]
    )
