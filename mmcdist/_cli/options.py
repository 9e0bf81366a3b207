"""Every setting, declared once for flags and for TOML. The names are those of the Python API."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mmcdist import _defaults
from mmcdist._designs.registry import ON_A_MATRIX

PLACES = ("workers", "scheduler", "cluster")  # the settings that say where to run


@dataclass(frozen=True)
class Option:
    """A flag, and the TOML key of the same name."""

    name: str
    kind: type
    metavar: str
    help: str
    count: int | str | None = None  # of values, for a list
    default: Any = None  # for the help; the Python functions apply it
    words: Mapping[str, Any] = field(default_factory=dict)  # that may stand in place of a number
    adds: bool = False  # whether a repeat of the flag adds to it


def flag(name: str) -> str:
    """Give the flag for a setting."""
    return "--" + name.replace("_", "-")


def chosen(settings: dict[str, Any], members: list[Option]) -> dict[str, Any]:
    """Pick out those of the options that were set."""
    return {one.name: settings[one.name] for one in members if one.name in settings}


def for_reading(settings: dict[str, Any]) -> dict[str, Any]:
    """Pick out what says how to read DATA as a matrix."""
    of_images = chosen(settings, IMAGES) | {
        k: settings[k] for k in ["more_images"] if k in settings
    }
    are_images = bool(of_images) or ".nii" in Path(settings.get("out", "")).suffixes
    are_images |= (
        bool(settings.get("tfce") or "clusters" in settings)
        and not {"neighbors", "grid"} & settings.keys()
    )
    return chosen(settings, FILES) | of_images | {"wants_images": are_images}


FILES = [
    Option(
        "samples",
        Path,
        "SHEET",
        "a table with a row for each sample; repeat to join several",
        adds=True,
    ),
    Option("sample_column", str, "COLUMN", "its column of sample names (default: found)"),
    Option(
        "id_column", str, "COLUMN", "DATA's column of genes, sites or features (default: found)"
    ),
    Option("where", str, "COLUMN=VALUE", "use only such rows of DATA, or such samples", adds=True),
    Option("rows", str, "WHAT", "what DATA's rows are: hypotheses or samples (default: found)"),
    Option("layer", str, "NAME", "the worksheet, AnnData layer (or raw) or Zarr array to read"),
    Option("columns", str, "PATTERN", "the column of values, or those like 'LFQ intensity *'"),
    Option(
        "drop", str, "PATTERN", "leave out rows and columns with names like these", "+", adds=True
    ),
    Option("long", str, "COLUMN", "a long table's three: features, samples, values", 3),
    Option("common_samples", bool, "", "use the samples that both DATA and the sheet have"),
    Option("missing_as_zero", bool, "", "read blank and missing values as 0"),
    Option("normalize", bool, "", "adjust counts for each sample's depth, and take log2(1 + x)"),
    Option("encoding", str, "NAME", "the encoding of text files (default: found)"),
    Option("decimal", str, "MARK", "the decimal mark, '.' or ',' (default: found)"),
]
TEST = [
    Option("test", str, "KIND", f"{', '.join(ON_A_MATRIX)} (default: from the other flags)"),
    Option("group", str, "COLUMN", "the sheet's column of groups"),
    Option("contrast", str, "GROUP", "the first and the second group; A,B is both together", 2),
    Option(
        "contrasts",
        str,
        "WHICH",
        "each-vs-rest, all-pairs, or some like 'A vs B,C'",
        "+",
        adds=True,
    ),
    Option("trait", str, "COLUMN", "the column to correlate with"),
    Option("pair", str, "COLUMN", "the column, such as a subject, that pairs the groups' samples"),
    Option("statistic", str, "NAME", "mean (default), welch or rank; pearson or spearman; gsea"),
    Option(
        "resampling",
        str,
        "HOW",
        "shuffle, or flip signs: for a model, or welch, with unequal spreads; "
        "for cis-QTL, phenotype (default) or residuals",
    ),
    Option("alternative", str, "SIDE", "two-sided (default), greater or less"),
    Option("strata", str, "COLUMN", "labels move only within these batches or subjects"),
    Option("covariates", str, "COLUMN", "columns to adjust for", "+", adds=True),
    Option(
        "units", str, "COLUMN", "donors or the like, whose samples are averaged and move together"
    ),
]
MODEL = [
    Option(
        "formula", str, "FORMULA", "of the sheet's columns, like '~ arm * time + age'; it is code"
    ),
    Option("design", Path, "FILE", "or else a design matrix: FSL's .mat, or a table"),
    Option(
        "term",
        str,
        "NAME",
        "what to test, each by itself; A,B is both together; or a .con and .fts",
        "+",
        adds=True,
    ),
    Option(
        "blocks", str, "COLUMN", "subjects or families that move whole; or a .grp, as for --strata"
    ),
]
SETS_AND_MAPS = [
    Option(
        "sets",
        Path,
        "GMT",
        "test these gene sets in DATA: a ranking, results, or with --group a matrix",
    ),
    Option(
        "ranking", str, "NAME", "of genes when labels are shuffled: t (default) or signal-to-noise"
    ),
    Option("min_size", int, "N", "skip smaller sets", default=_defaults.MIN_SET_SIZE),
    Option("max_size", int, "N", "skip larger sets", default=_defaults.MAX_SET_SIZE),
    Option(
        "duplicates", str, "WHICH", "of a gene's several scores, keep the largest, mean or first"
    ),
    Option("neighbors", Path, "FILE", "a .gal, .gwt or pairs: local Moran, or a test's clusters"),
    Option("weights", str, "WHICH", "the neighbours' weights: given or equal (default: found)"),
    Option("grid", str, "N", "test clusters in a map of this shape", "+"),
    Option("tfce", bool, "", "test each point of a map by threshold-free cluster enhancement"),
    Option("extent_power", float, "E", "of TFCE; 1 is usual for surfaces", default=0.5),
    Option("height_power", float, "H", "of TFCE", default=2),
    Option("clusters", str, "MEASURE", "test a map's clusters, by their mass or extent"),
    Option(
        "threshold", float, "T", "that a cluster's t or F must pass", default="that of p = 0.05"
    ),
]
IMAGES = [
    Option("mask", Path, "FILE", "the points to test", default="those that are finite and vary"),
    Option("mesh", Path, "FILE", "a surface's triangles: a .surf.gii, or FreeSurfer's"),
    Option("connectivity", int, "N", "a voxel's neighbours: 6, 18 or 26", default=6),
]
QTL = [
    Option(
        "genotypes",
        Path,
        "FILE",
        "a .bed, .pgen or VCF; DATA is then a BED of phenotypes, and --covariates a file",
    ),
    Option("window", int, "BASES", "on either side of a gene's start", default="1,000,000"),
    Option("min_maf", float, "SHARE", "leave out rarer variants", default=0),
]
WHAT_TO_TEST = [*FILES, *TEST, *MODEL, *SETS_AND_MAPS, *IMAGES, *QTL]
METHOD = [
    Option(
        "procedure",
        str,
        "NAME",
        "bh, by, storey, bonferroni, sidak, holm, holm-sidak, hochberg, pounds-cheng, max-t, "
        "max-t-single or none",
        default=_defaults.PROCEDURE,
    ),
    Option("alpha", float, "LEVEL", "the procedure's level", default=_defaults.ALPHA),
    Option(
        "epsilon",
        float,
        "RISK",
        "bounds the chance of any wrong decision",
        default=_defaults.EPSILON,
    ),
    Option("seed", int, "N", "fixes every count (default: drawn and shown)"),
    Option(
        "shortcuts",
        bool,
        "",
        "use exact counts, bounds and tilted resamples",
        default=_defaults.SHORTCUTS,
    ),
    Option(
        "first_batch",
        int,
        "N",
        "resamples per hypothesis in the first round",
        default=_defaults.FIRST_BATCH,
    ),
    Option(
        "growth",
        float,
        "FACTOR",
        "from one round's resamples to the next",
        default=_defaults.GROWTH,
    ),
    Option("r", float, "N", "resamples by which half of epsilon is spent", default=_defaults.R),
]
STOPPING = [
    Option(
        "precision",
        float,
        "ERROR",
        "the relative standard error of discoveries' p-values, or none",
        default=_defaults.USUAL_PRECISION,
        words={"none": None, "auto": "auto"},
    ),
    Option(
        "margin", float, "SHARE", "stop once the undecided are this near alpha, such as 0.05 of it"
    ),
    Option(
        "max_undecided",
        int,
        "N",
        "stop with at most this many undecided",
        default=_defaults.MAX_UNDECIDED,
    ),
    Option(
        "max_samples",
        float,
        "N",
        "the budget in resamples, or inf",
        default="by the size of the data",
    ),
    Option("max_rounds", float, "N", "stop after this round"),
    Option("max_seconds", float, "SECONDS", "stop after this long"),
]
OUT = Option(
    "out",
    Path,
    "FILE",
    "the results: csv, tsv, xlsx, parquet, nii.gz, gii (default: *-results.csv)",
)
CHECKPOINT = Option("checkpoint", Path, "RUN.zarr", "keep the run here, and continue it if it is")
INTERVAL = Option(
    "checkpoint_interval",
    float,
    "SECONDS",
    "between checkpoints",
    default=_defaults.CHECKPOINT_INTERVAL,
)
CONNECTION = [
    Option("scheduler", str, "ADDRESS", "use a running Dask scheduler, by address or file"),
    Option("tls_dir", Path, "FOLDER", "its credentials: ca.pem, cert.pem and key.pem"),
]
CLUSTER = [
    Option("workers", int, "N", "start worker processes (default: threads of this process)"),
    *CONNECTION,
    Option("dashboard", str, "[HOST:]PORT", "serve Dask's dashboard for a cluster that we start"),
]


def _named(names: str) -> list[Option]:
    every = {x.name: x for x in (*WHAT_TO_TEST, *METHOD, OUT, CHECKPOINT, INTERVAL, *CLUSTER)}
    return [every[name] for name in names.split()]


def _each_once(groups: dict[str, list[Option]]) -> dict[str, list[Option]]:
    """Keep an option under the first title that has it."""
    titles = {x.name: title for title, members in reversed(groups.items()) for x in members}
    return {
        title: [x for x in members if titles[x.name] == title] for title, members in groups.items()
    }


RUN = _each_once(
    {
        "most used": _named(
            "samples group covariates strata procedure alpha seed out checkpoint workers"
        ),
        "groups, pairs and traits": TEST,
        "linear models": MODEL,
        "gene sets": _named("sets ranking min_size max_size duplicates"),
        "spatial hot spots": _named("neighbors weights"),
        "brain images and other maps": [*IMAGES, *SETS_AND_MAPS],
        "cis-QTL": QTL,
        "reading the files": FILES,
        "stopping": STOPPING,
        "the method": METHOD,
        "long runs and clusters": [INTERVAL, *CLUSTER],
    }
)
MOVED = Option("data", Path, "PATH", "the new path of a large matrix, or genotypes, that moved")
RESUME = {
    "reading the files": [MOVED],
    "stopping": STOPPING,
    "output": [OUT, INTERVAL],
    "where to run": CLUSTER,
}
