"""Every way in for a table about samples. A door that is added here gets all of the cases."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
from support import built

import mmcdist

N = 14
RNG = np.random.default_rng(0)
VALUES = RNG.normal(size=(8, N)).round(3)
CALLS = RNG.binomial(2, 0.4, (5, N))
TABLE = pd.DataFrame({"dose": RNG.normal(size=N).round(2), "age": RNG.integers(20, 70, N)})
TABLE["site"] = np.arange(N) % 2 + 1
NAMES = [f"P{i:02}" for i in range(1, N + 1)]


def _matrix(names):
    pd.DataFrame(VALUES, [f"g{i}" for i in range(8)], names).to_csv("values.csv", index_label="id")


def _qtl(names):
    genes = pd.DataFrame({"#chr": 1, "start": range(8), "end": range(1, 9), "id": list("abcdefgh")})
    genes.join(pd.DataFrame(VALUES, columns=names)).to_csv("traits.bed", sep="\t", index=False)
    lines = [
        "##fileformat=VCFv4.2\n##contig=<ID=1>",
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
        "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *names]),
    ]
    for place, row in enumerate(np.array(["0/0", "0/1", "1/1"])[CALLS], 1):
        lines.append("\t".join([f"1\t{place}\trs{place}\tA\tG\t.\t.\t.\tGT", *row]))
    Path("calls.vcf").write_text("\n".join(lines) + "\n")


def _images(names):
    for name, values in zip(names, VALUES.T, strict=True):
        nibabel.Nifti1Image(values.reshape(2, 2, 2), np.eye(4)).to_filename(f"{name}.nii")


def _frame():
    return pd.read_csv("values.csv", index_col=0)


@dataclass(frozen=True)
class Door:
    write_data: Callable  # of the samples' names
    build: Callable  # the test, of the table's path
    columns: tuple = ("dose", "age")
    asks_by_name: bool = True  # for its columns, which then need a header
    lists_images: bool = False


def _flags(words):
    return lambda path: built([*words.split(), path])


DOORS = {
    "--samples": Door(_matrix, _flags("values.csv --trait dose --covariates age --samples")),
    "--samples --formula": Door(
        _matrix, _flags("values.csv --formula ~dose+age --term dose --samples")
    ),
    "samples=": Door(_matrix, lambda x: mmcdist.LinearModel(_frame(), "~ dose + age", x, "dose")),
    "--design": Door(
        _matrix,
        lambda x: built(["values.csv", "--design", x, "--term", "weights.csv"]),
        asks_by_name=False,
    ),
    "design=": Door(
        _matrix, lambda x: mmcdist.LinearModel(_frame(), x, contrast=[1, 0]), asks_by_name=False
    ),
    "--blocks": Door(
        _matrix, _flags("values.csv --formula ~1 --blocks"), ("site",), asks_by_name=False
    ),
    "strata=": Door(
        _matrix,
        lambda x: mmcdist.LinearModel(_frame(), "~ dose", TABLE, strata=x),
        ("site",),
        asks_by_name=False,
    ),
    "--genotypes --covariates": Door(
        _qtl, _flags("traits.bed --genotypes calls.vcf --covariates"), asks_by_name=False
    ),
    "covariates=": Door(
        _qtl, lambda x: mmcdist.CisQTL("traits.bed", "calls.vcf", x), asks_by_name=False
    ),
    "a sheet of images": Door(
        _images,
        lambda x: built([x, "--trait", "dose", "--covariates", "age"]),
        ("dose", "age", "image"),
        lists_images=True,
    ),
    "read_images": Door(
        _images,
        lambda x: mmcdist.Correlation(mmcdist.read_images(x), "dose", covariates=["age"]),
        ("dose", "age", "image"),
        lists_images=True,
    ),
}


def prepared(door, names=NAMES):
    """Write the door's other files, and give its table, with a first column of the names."""
    door.write_data(names)
    Path("weights.csv").write_text("1,0\n")
    table = TABLE.assign(sample=names, image=[f"{name}.nii" for name in names])
    return table[["sample", *door.columns]]


def outcome(test):
    """Give what a test's results depend on, whatever its columns are called."""
    about = test._design.description
    labels = [test._spec.arrays.get(name, []) for name in ("strata", "blocks")]
    together = [np.equal.outer(x, x).ravel() for x in labels]
    return np.concatenate([[test._spec.options["n"]], about.statistic, *together])
