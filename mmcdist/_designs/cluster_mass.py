"""The clusters of a map."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from mmcdist import _checks
from mmcdist._core.description import members_of
from mmcdist._data.design_spec import DesignSpec
from mmcdist._designs.adjacency import adjacency_of_map, links_of
from mmcdist._designs.design import Test, build_map
from mmcdist._designs.map_design import MapTest, ObservedMap
from mmcdist._errors import InputError
from mmcdist._kernels import map_statistics
from mmcdist._kernels.map_clusters import Graph
from mmcdist._messages import counted, setting
from mmcdist._samplers.maps.largest_cluster import LargestCluster
from mmcdist._samplers.maps.map_sampler import MapSampler
from mmcdist._samplers.maps.statistic_map import StatisticMap
from mmcdist._statistics.prepared import PreparedStatistic

_POINTWISE_LEVEL = 0.05
_LEAST_THRESHOLD = 0.1  # nearly every point passes a smaller t


class ClusterMass(MapTest):
    """Tests of the clusters of a map, such as an image or an EEG's channels over time.

    Neighbouring points whose t passes the threshold in the same direction (or whose F passes it)
    form a cluster, and the sum of those statistics is its mass. Each cluster is a hypothesis. Its
    p-value is the chance that a resample's largest mass is at least as large, which is family-wise
    already. It doesn't say which of the cluster's points have an effect.

    Parameters
    ----------
    test : TwoSample, KSample, Correlation, OneSample, Paired or Bootstrap
        A test with a built-in statistic, and a row for each point of the map.
    adjacency : sparse matrix, mapping, DataFrame or path
        Which points are neighbours: from `grid_adjacency`, as a mapping of each point to its
        neighbours, as a table of pairs or of a mesh's triangles, or in a file of those.
        If the rows are named like "Fz@12",
        it may name just the channels, and each is then its own neighbour at the next time.
    threshold : float, optional
        The size of t or F that a point must pass. By default, that of a parametric test at 0.05.

    Notes
    -----
    Missing values and 0/0 follow other rules in a map than row by row. Labels move among all
    samples while a missing value stays in place, and a statistic that a resample leaves undefined
    counts as 0. A point that can't be tested is in no observed cluster, but may be in a resample's.

    Examples
    --------
    >>> import mmcdist, numpy as np
    >>> curves = np.random.default_rng(0).normal(size=(50, 12))  # times by subjects
    >>> curves[20:25] += 2
    >>> test = mmcdist.ClusterMass(mmcdist.OneSample(curves), mmcdist.grid_adjacency(50))
    >>> result = mmcdist.run(test, seed=1)
    >>> [result.clusters[i].tolist() for i in result.rejected]
    [[20, 21, 22, 23, 24]]
    """

    _kind, _words = "cluster-mass", ("the cluster mass of", "cluster's average")

    def __init__(self, test: Test, adjacency: Any, threshold: float | None = None) -> None:
        inner = self._inner_spec(test)
        if threshold is not None:
            threshold = _checks.number("threshold", threshold, least=0)
            _refuse_p_value(threshold, inner)
        given = links_of(adjacency, "adjacency")
        graph, how, doubt = adjacency_of_map(given, inner.labels, inner.options["m"])
        graph.sort_indices()
        more = filter(None, [doubt, f"The points were matched {how}." * ("record" in how)])
        links = {
            "neighbors": graph.indices.astype(np.int64),
            "link_starts": graph.indptr.astype(np.int64),
        }
        self._wrap(test, {"threshold": threshold, "notes": [*inner.options["notes"], *more]}, links)
        linked = f"The neighbours were matched {how}, and link {graph.nnz // 2:,} pairs of points."
        self._reading = [*self._reading, *given.notes, linked]

    @classmethod
    def _reduce(cls, spec: DesignSpec, observed: ObservedMap) -> PreparedStatistic:
        maps, threshold = observed.maps, spec.options["threshold"]
        threshold = _usual_threshold(maps) if threshold is None else threshold
        clusters = LargestCluster(maps, _graph(spec, maps, threshold), observed.u)
        side = "above " if maps.is_f else ("below −", "beyond ±", "above ")[maps.model.sign + 1]
        how = (
            f"Among {counted(observed.u.size, 'point')}, neighbours with {maps.title} {side}"
            f"{threshold:.4g} formed a cluster, whose mass was the sum of that statistic."
        )
        return replace(_tabulated(clusters, observed), samples=how)


def _refuse_p_value(threshold: float, inner: DesignSpec) -> None:
    if 0 < threshold < _LEAST_THRESHOLD:
        maps = build_map(inner)
        meant = setting("threshold", round(_usual_threshold(maps, threshold), 3))
        raise InputError(
            f"The threshold is a size of {'F' if maps.is_f else 't'}, and {threshold:g} looks "
            f"like a p-value. For that p-value at each point, give {meant}."
        )


def _usual_threshold(maps: StatisticMap, level: float = _POINTWISE_LEVEL) -> float:
    if min(maps.degrees) < 1:
        raise InputError("The samples are too few for a default threshold. Give one.")
    if maps.is_f:
        return float(special.fdtri(*maps.degrees, 1 - level))
    tail = level / (1 if maps.model.sign else 2)
    return float(special.stdtrit(*maps.degrees, 1 - tail))


def _graph(spec: DesignSpec, maps: StatisticMap, threshold: float) -> Graph:
    """A point that only ties the threshold joins no cluster."""
    cutoff = (maps.bounded(threshold) ** 0.5 + map_statistics.TOLERANCE) ** 2
    about = cutoff, maps.model.sign, maps.n, maps.is_f
    return Graph(spec.arrays["neighbors"].astype(np.uint32), spec.arrays["link_starts"], *about)


def _tabulated(clusters: LargestCluster, observed: ObservedMap) -> PreparedStatistic:
    """Describe each cluster. A map with none gets one skipped row, which says so."""
    sampler, owners, (maps, u, effect, names) = MapSampler(clusters), clusters.owners, observed
    members, statistic = members_of(owners), maps.unbounded(u)
    if not members:
        columns = {"size": np.zeros(1, np.int64)}
        skips = {"no point passes the threshold": np.ones(1, bool)}
        nothing, labels = np.full(1, np.nan), np.array(["no cluster"], object)
        return PreparedStatistic(sampler, nothing, nothing, skips, labels=labels, columns=columns)
    peaks = np.array([some[np.argmax(abs(statistic[some]))] for some in members])
    return PreparedStatistic(
        sampler,
        clusters.masses,
        np.array([effect[some].mean() for some in members]),
        labels=np.array([f"{names[some[0]]}+{some.size}" for some in members], object),
        columns={
            "size": np.array([some.size for some in members]),
            "peak": names[peaks],
            "peak_statistic": statistic[peaks],
            "points": np.array([";".join(names[some]) for some in members], object),
        },
        details={"cluster_of_point": owners},
    )
