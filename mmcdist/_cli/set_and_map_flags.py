"""Builds the tests that take gene sets or neighbours."""

import math
from pathlib import Path
from typing import Any

import mmcdist
from mmcdist._cli import options
from mmcdist._errors import InputError
from mmcdist._io.formats.neighbor_files import read_neighbors
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.value_table import ValueTable

_READING = ("encoding", "decimal", "layer")
_CHOICES = ("columns", "id_column", "where")


def _given(settings: dict[str, Any], what: str, *allowed: str) -> dict[str, Any]:
    flags = options.chosen(settings, options.WHAT_TO_TEST)
    if extra := sorted(flags.keys() - {*allowed, *_CHOICES, *_READING}):
        raise InputError(f"{what} takes no {' or '.join(map(options.flag, extra))}. Drop it.")
    return {name: flags[name] for name in (*allowed[1:], *_CHOICES) if name in flags}


def _request(settings: dict[str, Any], name: str) -> ReadRequest:
    about: dict[str, Any] = {name: settings.get(name) for name in ("encoding", "decimal")}
    return ReadRequest(
        Path(settings[name]), **about, layer=settings.get("layer") if name == "data" else None
    )


def _values(settings: dict[str, Any]) -> Any:
    """Read a table with a number for each gene or site, or an earlier run."""
    request = _request(settings, "data")
    return mmcdist.load(request.path) if request.path.is_dir() else ValueTable.read(request)


def gene_sets(settings: dict[str, Any]) -> Any:
    """Test --sets in the list that DATA ranks."""
    allowed = ("sets", "statistic", "min_size", "max_size", "duplicates")
    flags = _given(settings, "A test of --sets", *allowed)
    return mmcdist.GeneSets(_values(settings), _request(settings, "sets"), **flags)


def with_sets(test: Any, settings: dict[str, Any]) -> Any:
    """Test --sets in the genes' ranking by each of a test's resamples."""
    flags = options.chosen(settings, options.SETS_AND_MAPS)
    if extra := sorted(flags.keys() - {"sets", "ranking", "min_size", "max_size"}):
        names = " or ".join(map(options.flag, extra))
        raise InputError(f"A test of --sets in a matrix takes no {names}. Drop it.")
    del flags["sets"]
    return mmcdist.GeneSets(test, _request(settings, "sets"), **flags)


def local_moran(settings: dict[str, Any]) -> Any:
    """Test each site of DATA against its --neighbors."""
    what = "Local Moran (--neighbors, with no --group, --trait or --test)"
    flags = _given(settings, what, "neighbors", "alternative", "weights")
    neighbors = read_neighbors(_request(settings, "neighbors"))
    return mmcdist.LocalMoran(_values(settings), neighbors, **flags)


def with_clusters(test: Any, settings: dict[str, Any]) -> Any:
    """Test the clusters of a test's rows, if the settings say which are neighbours."""
    flags = options.chosen(settings, options.SETS_AND_MAPS)
    if flags.keys() & {"min_size", "max_size", "duplicates", "ranking"}:
        raise InputError("--ranking, --min-size, --max-size and --duplicates are for --sets.")
    if "weights" in flags:
        raise InputError("--weights is for local Moran. Clusters need none, so drop it.")
    if not flags.get("tfce", True):
        del flags["tfce"]
    if not flags:
        return test
    if flags.keys() >= {"neighbors", "grid"}:
        raise InputError("Clusters need either --neighbors FILE, or --grid with the map's shape.")
    adjacency = (
        read_neighbors(_request(settings, "neighbors")) if flags.pop("neighbors", None) else None
    )
    if grid := flags.pop("grid", None):
        adjacency = mmcdist.grid_adjacency(*_lengths(grid, test._spec.matrix.shape[0]))
    is_tfce = flags.pop("tfce", False)
    if extra := sorted(
        flags.keys() - ({"extent_power", "height_power"} if is_tfce else {"clusters", "threshold"})
    ):
        advice = "is for clusters, and TFCE has none" if is_tfce else "is for --tfce"
        raise InputError(f"{options.flag(extra[0])} {advice}. Drop it.")
    if is_tfce:
        return mmcdist.TFCE(test, adjacency, **flags)
    return mmcdist.ClusterMass(
        test, adjacency, flags.get("threshold"), flags.get("clusters", "mass")
    )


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
