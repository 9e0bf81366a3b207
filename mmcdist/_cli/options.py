"""Every setting, declared once for flags and for TOML. The names are those of the Python API."""

from dataclasses import dataclass
from pathlib import Path

TESTS = ("two-sample", "k-sample", "correlation", "one-sample", "paired", "bootstrap")


@dataclass(frozen=True)
class Option:
    """A flag, and the TOML key of the same name."""

    name: str
    kind: type
    metavar: str
    help: str
    count: int | str | None = None  # of values, for a list


def flag(name: str) -> str:
    """Give the flag for a setting."""
    return "--" + name.replace("_", "-")


FILES = [
    Option("samples", Path, "SHEET", "the sample sheet, with a row for each sample"),
    Option("sample_column", str, "COLUMN", "its column of sample names (default: found)"),
    Option("rows", str, "WHAT", "what DATA's rows are: hypotheses or samples (default: found)"),
    Option("layer", str, "NAME", "the worksheet, AnnData layer or Zarr array to read"),
    Option("encoding", str, "NAME", "the encoding of text files (default: found)"),
    Option("decimal", str, "MARK", "the decimal mark, '.' or ',' (default: found)"),
]
TEST = [
    Option("test", str, "KIND", f"{', '.join(TESTS)} (default: from --group, --trait, --pair)"),
    Option("group", str, "COLUMN", "the sheet's column of groups"),
    Option("contrast", str, "GROUP", "the first and the second group to compare", 2),
    Option("trait", str, "COLUMN", "the column to correlate with"),
    Option("pair", str, "COLUMN", "the column, such as a subject, that pairs the groups' samples"),
    Option("statistic", str, "NAME", "mean (default), welch or rank; pearson or spearman"),
    Option("alternative", str, "SIDE", "two-sided (default), greater or less"),
    Option("strata", str, "COLUMN", "labels move only within these batches or subjects"),
    Option("covariates", str, "COLUMN", "columns to adjust for", "+"),
]
METHOD = [
    Option(
        "procedure",
        str,
        "NAME",
        "bh (default), by, bonferroni, sidak, holm, holm-sidak, hochberg, pounds-cheng or none",
    ),
    Option("alpha", float, "LEVEL", "the procedure's level (default: 0.05)"),
    Option("epsilon", float, "RISK", "bounds the chance of any wrong decision (default: 0.01)"),
    Option("seed", int, "N", "fixes every count (default: drawn and shown)"),
    Option("shortcuts", bool, "", "use exact counts, bounds and tilted samples (default: yes)"),
    Option("first_batch", int, "N", "samples per hypothesis in the first round (default: 12)"),
    Option("growth", float, "FACTOR", "from one round's samples to the next (default: 1.25)"),
    Option("r", float, "N", "samples by which half of epsilon is spent (default: 10000)"),
]
STOPPING = [
    Option("max_undecided", int, "N", "stop with at most this many undecided (default: 0)"),
    Option("max_samples", float, "N", "the budget, or inf (default: 100000 per hypothesis)"),
    Option("max_rounds", float, "N", "stop after this round"),
    Option("max_seconds", float, "SECONDS", "stop after sampling for this long"),
]
OUT = Option("out", Path, "FILE", "the results: csv, tsv, xlsx, parquet (default: *-results.csv)")
CHECKPOINT = Option("checkpoint", Path, "RUN.zarr", "keep the run here, and continue it if it is")
INTERVAL = Option("checkpoint_interval", float, "SECONDS", "between checkpoints (default: 30)")
CONNECTION = [
    Option("scheduler", str, "ADDRESS", "use a running Dask scheduler, by address or file"),
    Option("tls_dir", Path, "FOLDER", "its credentials: ca.pem, cert.pem and key.pem"),
]
CLUSTER = [
    Option("workers", int, "N", "start worker processes (default: threads of this process)"),
    *CONNECTION,
    Option("dashboard", str, "[HOST:]PORT", "serve Dask's dashboard for a cluster that we start"),
]

RUN = {
    "reading the files": FILES,
    "the test": TEST,
    "the method": METHOD,
    "stopping": STOPPING,
    "output": [OUT, CHECKPOINT, INTERVAL],
    "where to run": CLUSTER,
}
RESUME = {"stopping": STOPPING, "output": [OUT, INTERVAL], "where to run": CLUSTER}
