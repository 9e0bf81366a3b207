"""Builds the tests that take gene sets or neighbours."""

import math
from pathlib import Path
from typing import Any

import mmcdist
from mmcdist._cli import options
from mmcdist._errors import InputError
from mmcdist._io import read_gmt, read_neighbors, read_values
from mmcdist._io.read_request import ReadRequest

_READING = ("columns", "encoding", "decimal")


def _given(settings: dict[str, Any], what: str, *allowed: str) -> dict[str, Any]:
    flags = options.chosen(settings, [*options.FILES, *options.TEST, *options.SETS_AND_MAPS])
    if extra := sorted(flags.keys() - {*allowed, *_READING}):
        raise InputError(f"{what} takes no {' or '.join(map(options.flag, extra))}. Drop it.")
    return {name: flags[name] for name in allowed[1:] if name in flags}


def _values(settings: dict[str, Any], notes: list[str]) -> Any:
    """Read one number for each gene or site."""
    path = Path(settings["data"])
    if path.is_dir():
        return mmcdist.load(path)
    about: dict[str, Any] = {name: settings.get(name) for name in ("encoding", "decimal")}
    return read_values(ReadRequest(path, **about, notes=notes), settings.get("columns"))


def gene_sets(settings: dict[str, Any]) -> tuple[Any, list[str]]:
    """Test --sets in the list that DATA ranks."""
    flags = _given(settings, "A test of --sets", "sets", "statistic", "min_size", "max_size")
    notes: list[str] = []
    sets = read_gmt(settings["sets"], settings.get("encoding"))
    return mmcdist.GeneSets(_values(settings, notes), sets, **flags), notes


def local_moran(settings: dict[str, Any]) -> tuple[Any, list[str]]:
    """Test each site of DATA against its --neighbors."""
    what = "Local Moran (--neighbors, with no --group, --trait or --test)"
    flags, notes = _given(settings, what, "neighbors", "alternative"), list[str]()
    neighbors = read_neighbors(settings["neighbors"], settings.get("encoding"))
    return mmcdist.LocalMoran(_values(settings, notes), neighbors, **flags), notes


def with_clusters(test: Any, settings: dict[str, Any]) -> Any:
    """Test the clusters of a test's rows, if the settings say which are neighbours."""
    flags = options.chosen(settings, options.SETS_AND_MAPS)
    if flags.keys() & {"min_size", "max_size"}:
        raise InputError("--min-size and --max-size are for --sets.")
    if not flags:
        return test
    if ("neighbors" in flags) == ("grid" in flags):
        raise InputError("Clusters need either --neighbors FILE, or --grid with the map's shape.")
    if "neighbors" in flags:
        adjacency = read_neighbors(flags["neighbors"], settings.get("encoding"))
    else:
        adjacency = mmcdist.grid_adjacency(*_lengths(flags["grid"], test._spec.matrix.shape[0]))
    return mmcdist.ClusterMass(test, adjacency, flags.get("threshold"))


def _lengths(words: list[str], rows: int) -> list[int]:
    """Compare --grid with the map before it is built, as a slip could take all memory."""
    if not all(word.isdecimal() for word in words):
        raise InputError(f"--grid takes the lengths of the map's axes, not {words}.")
    if (points := math.prod(map(float, words))) != rows:
        raise InputError(
            f"--grid {' '.join(words)} has {points:,.15g} points, but the map has {rows:,} rows. "
            "Give lengths whose product is that, or for a map with a mask, --neighbors FILE."
        )
    return list(map(int, words))
