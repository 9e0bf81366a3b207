"""What the benchmarks share: data, timing and tables."""

import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mmcdist


def reference_file(name: str) -> Path | None:
    """Find a file of reference data, or say that the work goes on without it."""
    folder = os.environ.get("MMCDIST_REFERENCE_DATA")
    if folder and (file := Path(folder) / name).is_file():
        return file
    print(f"Going on without {name}, which MMCDIST_REFERENCE_DATA lacks.", file=sys.stderr)
    return None


def read_gmt(file: Path) -> dict[str, list[str]]:
    """Read gene sets for another tool."""
    lines = (line.split("\t") for line in file.read_text().splitlines())
    return {name: genes for name, _, *genes in lines}


def leukemia_all() -> tuple[np.ndarray, pd.DataFrame] | None:
    """Give the ALL data and its sheet, if they are at hand."""
    if not (file := reference_file("all_expression.csv.gz")):
        return None
    expression = np.ascontiguousarray(pd.read_csv(file, index_col=0))
    return expression, pd.read_csv(file.with_name("all_samples.csv"))


def data_sets() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Give Golub and, where the reference data is at hand, ALL, as (name, matrix, first group)."""
    expression, leukemia = mmcdist.load_golub()
    yield "Golub", np.ascontiguousarray(expression), (leukemia == "AML").to_numpy()
    if found := leukemia_all():
        expression, sheet = found
        yield "ALL", expression, (sheet["lineage"] == "T").to_numpy()


def best_time(call: Callable[[], Any], repeats: int = 5) -> float:
    """Give the shortest of some timings, after one call to warm up."""
    call()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times)


def print_row(*cells: Any) -> None:
    """Print a row of a Markdown table, with floats to three digits."""
    texts = [f"{float(f'{c:.3g}'):,g}" if isinstance(c, float) else str(c) for c in cells]
    print("| " + " | ".join(texts) + " |", flush=True)


def print_header(*titles: str) -> None:
    """Begin a Markdown table."""
    print()
    print_row(*titles)
    print("|" + "---|" * len(titles))


def run_sections(sections: Sequence[Callable[[], None]]) -> None:
    """Run the sections named on the command line, or all."""
    named = {section.__name__: section for section in sections}
    if unknown := set(sys.argv[1:]) - named.keys():
        sys.exit(f"No section {', '.join(unknown)}. Choose from {', '.join(named)}.")
    for name in sys.argv[1:] or named:
        named[name]()
