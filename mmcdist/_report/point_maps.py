"""A result of images, point by point, and the regions that its discoveries make."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from mmcdist._arrays import Array, Floats
from mmcdist._core.description import members_of
from mmcdist._core.state import NOT_REJECTED, REJECTED
from mmcdist._data.geometry import Geometry
from mmcdist._errors import InputError
from mmcdist._results.result import Result


class PointMaps(NamedTuple):
    """Each has the shape (contrasts, points). A cluster gives its points its decision."""

    geometry: Geometry
    statistic: Floats
    effect: Floats
    adjusted_p: Floats
    decision: Array


def has_images(result: Result) -> bool:
    """Tell whether the test's data came from `read_images`."""
    return Geometry.among(result._description.details) is not None


def point_maps(result: Result) -> PointMaps:
    """Give the maps, or refuse a result that isn't of images."""
    if not (geometry := Geometry.among(details := result._description.details)):
        raise InputError(
            "This result doesn't know where its rows lie. Read the data with read_images, or on "
            "the command line give images as DATA."
        )
    maps = [result.statistic, result.effect, result.adjusted_estimate, result._state.decision]
    if (owners := details.get("cluster_of_point")) is not None:
        of_clusters = np.append(maps[2], 1)[owners], np.append(maps[3], NOT_REJECTED)[owners]
        maps = [details["point_statistic"], details["point_effect"], *of_clusters]
    return PointMaps(geometry, *(x.reshape(-1, geometry.places.size) for x in maps))


def contrast_names(result: Result) -> list[str]:
    """Name each map of a family."""
    return list(result._description.origin.get("maps", result._description.contrasts))


def regions(result: Result) -> pd.DataFrame:
    """Tabulate the connected sets of rejected points of one sign, from the largest down."""
    maps, names, rows = point_maps(result), contrast_names(result), []
    geometry = maps.geometry
    (title, sizes), places = geometry.point_sizes(), geometry.coordinates()
    has_links = geometry.is_volume or geometry.triangles.size
    links = geometry.adjacency() if has_links else None
    for c, (statistic, decision) in enumerate(zip(maps.statistic, maps.decision, strict=True)):
        for side in (statistic >= 0, statistic < 0):
            found = np.flatnonzero((decision == REJECTED) & side)
            labels = (
                np.arange(found.size)
                if links is None
                else csgraph.connected_components(links[found][:, found])[1]
            )
            for some in (found[own] for own in members_of(labels) if found.size):
                peak = some[np.argmax(abs(statistic[some]))]
                own = [some.size, sizes[some].sum(), *(x[peak] for x in places.values())]
                rows.append([*names[c : c + 1], *own, statistic[peak], maps.adjusted_p[c, peak]])
    columns = ["contrast"] * bool(names) + [
        "size",
        title,
        *places,
        "peak_statistic",
        "adjusted_estimate",
    ]
    return pd.DataFrame(rows, columns=columns).sort_values("size", ascending=False, kind="stable")
