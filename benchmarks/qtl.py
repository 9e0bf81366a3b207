"""cis-QTL: GEUVADIS's chromosome 22 beside NumPy and FastQTL, and a simulated genome."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from bed_reader import open_bed
from common import print_header, print_row, run_sections
from real_sizes import on_one_core

import mmcdist

FOLDER = Path(os.environ["MMCDIST_REFERENCE_DATA"], "qtl")
FILES = [FOLDER / name for name in ("phenotypes.bed.gz", "chr22.bed", "covariates.txt.gz")]


def ours(window: int, seed: int, files: list[Path] = FILES) -> tuple[float, float, pd.DataFrame]:
    began = time.process_time()
    result = mmcdist.run(mmcdist.CisQTL(*files, window), seed=seed)
    table = result.to_frame()
    return time.process_time() - began, result.margin, table


def by_numpy(window: int, every: int = 8) -> float:
    """Time 10,000 shared shuffles as float32 products, for some of the genes, and scale that up."""
    genes, bed = pd.read_csv(FILES[0], sep="\t"), open_bed(FILES[1])
    calls, values = bed.read().T, genes.iloc[:, 4:].to_numpy(np.float32)
    covariates = pd.read_csv(FILES[2], sep="\t", index_col=0).to_numpy()
    basis = np.linalg.qr(np.vstack([np.ones(bed.iid_count), covariates]).T)[0].astype(np.float32)
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(len(basis)), (10_000, 1)), axis=1)
    calls -= calls @ basis @ basis.T
    calls /= np.linalg.norm(calls, axis=1, keepdims=True)
    inside = [abs(bed.bp_position - end) <= window for end in genes.end]
    began = time.process_time()
    for y, own in zip(values[::every], inside[::every], strict=True):
        shuffled = y[orders]
        shuffled -= shuffled @ basis @ basis.T
        for part in np.split(shuffled, 20):
            products = part @ calls[own].T
            np.maximum(products.max(axis=1), -products.min(axis=1)) / np.linalg.norm(part, axis=1)
    return (time.process_time() - began) * np.sum(inside) / np.sum(inside[::every])


def geuvadis() -> None:
    on_one_core(ours, 1000, 0)  # compiles
    titles = (
        "Seconds",
        "NumPy's",
        "Rejected",
        "Undecided",
        "Margin",
        "Only a limit",
        "Disagreements",
    )
    print_header("Window", "Seed", *titles)
    for window in (200_000, 1_000_000):
        peer = on_one_core(by_numpy, window)
        runs = [on_one_core(ours, window, seed) for seed in (1, 2)]
        decisions = pd.concat([table.decision for *_, table in runs], axis=1)
        differ = int(
            decisions.apply(lambda x: set(x) == {"rejected", "not_rejected"}, axis=1).sum()
        )
        for seed, (seconds, margin, table) in enumerate(runs, 1):
            found, left = (table[table.decision == name] for name in ("rejected", "undecided"))
            limits = int(found.p_to_report.str.contains("≤").sum())
            print_row(window, seed, seconds, peer, len(found), len(left), margin, limits, differ)


def beside_fastqtl() -> None:
    """Run FastQTL's 1,000 permutations on the dosages of five genes, and judge its beta law."""
    if program := shutil.which("fastQTL"):
        with tempfile.TemporaryDirectory() as folder:
            genes = Path(folder, "five.bed")
            pd.read_csv(FILES[0], sep="\t")[:5].to_csv(genes, sep="\t", index=False)
            files = [genes, FOLDER / "slice.vcf.gz", FILES[2]]
            on_one_core(ours, 10**6, 0, files)
            seconds = on_one_core(ours, 10**6, 1, files)[0]
            last = pd.read_csv(genes, sep="\t").end.max()
            words = ["--bed", FILES[0], "--vcf", files[1], "--cov", FILES[2], "--permute", "1000"]
            began = time.perf_counter()
            command = [program, *words, "--region", f"22:1-{last}", "--out", "out.txt"]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            print(
                f"\nFive genes: {seconds:.1f} s, and FastQTL {time.perf_counter() - began:.1f} s."
            )
    table, beta = ours(50_000, 1)[2], pd.read_csv(FOLDER / "ref_fastqtl_50kb.csv").p_beta
    table = table.assign(
        ratio=beta / table.p_estimate, outside=~beta.between(table.p_lower, table.p_upper)
    )
    print_header("Our p", "Genes", "Beta / ours: least", "Median", "Most", "Outside our limits")
    for span, own in table.groupby(
        pd.cut(table.p_estimate, [0, 1e-20, 1e-10, 1e-4, 0.05, 1], precision=0), observed=True
    ):
        print_row(str(span), len(own), *own.ratio.quantile([0, 0.5, 1]), int(own.outside.sum()))


def simulate(folder: Path, chromosomes: int = 20) -> None:
    """Write 100,000 variants and 1,000 genes a chromosome, of which a quarter have a QTL.

    People's haplotypes are copies of a few in each run of 50 variants, with some errors.
    """
    rng, people, values = np.random.default_rng(0), [f"P{i}" for i in range(400)], []
    with (folder / "g.bed").open("wb") as bed, (folder / "g.bim").open("w") as bim:
        bed.write(b"\x6c\x1b\x01")
        for name in range(1, chromosomes + 1):
            founders = rng.random((2000, 50, 12)) < rng.uniform(0.1, 0.5, (2000, 50, 1))
            copies = np.take_along_axis(founders, rng.geometric(0.25, (2000, 1, 800)) % 12, axis=2)
            copies ^= rng.integers(200, size=copies.shape, dtype=np.uint8) == 0
            calls = copies.reshape(-1, 400, 2).sum(axis=2, dtype=np.uint8)
            codes = np.array([3, 2, 0], np.uint8)[calls].reshape(-1, 4) << np.arange(
                0, 8, 2, np.uint8
            )
            bed.write(codes.sum(axis=1, dtype=np.uint8).tobytes())
            bim.writelines(f"{name} v{name}_{i} 0 {1500 * i + 1} A C\n" for i in range(100_000))
            effects = rng.exponential(0.4, (1000, 1)) * (rng.random((1000, 1)) < 0.25)
            values.append(rng.normal(size=(1000, 400)) + effects * calls[50::100])
    (folder / "g.fam").write_text("".join(f"{x} {x} 0 0 0 -9\n" for x in people))
    gene = np.arange(1000 * chromosomes)
    start = 150_000 * (gene % 1000) + 75_000
    genes = pd.DataFrame({"#chr": gene // 1000 + 1, "start": start, "end": start + 1, "id": gene})
    genes.join(pd.DataFrame(np.vstack(values).round(4), columns=people)).to_csv(
        folder / "genes.bed", sep="\t", index=False
    )
    pd.DataFrame(rng.normal(size=(5, 400)), list("abcde"), people).to_csv(folder / "covariates.csv")


def _command(folder: Path, *, kills: bool) -> tuple[float, float]:
    """Give the seconds, and the largest process's GB."""
    words = "run genes.bed --genotypes g.bed --covariates covariates.csv --checkpoint run"
    words += " --seed 1 --workers 2"
    began, peak = time.perf_counter(), 0
    with psutil.Popen(
        [sys.executable, "-m", "mmcdist", *words.split(), "--quiet"], cwd=folder
    ) as run:
        while run.poll() is None:
            family = [run, *run.children(recursive=True)]
            is_time = kills and any(folder.glob("run/generation-*[3-9]"))
            for process in family:
                with contextlib.suppress(psutil.NoSuchProcess):
                    peak = max(peak, process.memory_info().rss)
                    if is_time:
                        process.send_signal(signal.SIGKILL)
            time.sleep(0.5)
    return time.perf_counter() - began, peak / 1e9


def genome() -> None:
    """Run 20,000 genes on two worker processes, with a kill once some rounds have been saved."""
    titles = "Seconds", "Largest process, GB", "Rounds", "Rejected", "Undecided", "Only a limit"
    print_header("Sitting", *titles)
    with tempfile.TemporaryDirectory() as name:
        simulate(folder := Path(name))
        for sitting, kills in (("Until the kill", True), ("Resumed", False)):
            costs, result = _command(folder, kills=kills), mmcdist.load(folder / "run")
            limits = int(result.to_frame().p_to_report[result.rejected].str.contains("≤").sum())
            counts = len(result.history), result.rejected.size, result.undecided.size, limits
            print_row(sitting, *costs, *counts)


if __name__ == "__main__":
    run_sections([geuvadis, beside_fastqtl, genome])
