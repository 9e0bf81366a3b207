"""The clusters of a map."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from mmcdist import _checks
from mmcdist._core.description import members_of
from mmcdist._data.design_spec import DesignSpec
from mmcdist._data.geometry import Geometry
from mmcdist._designs.design import Test, build_map
from mmcdist._designs.map_design import MapTest, ObservedMap, graph_of, of_capped_points
from mmcdist._errors import InputError
from mmcdist._kernels import map_statistics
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
    test : TwoSample, LinearModel or any other test of a matrix
        A test with a built-in statistic, and a row for each point of the map. The clusters of
        several contrasts make one family.
    adjacency : sparse matrix, mapping, DataFrame or path, optional
        Which points are neighbours: from `grid_adjacency`, as a mapping of each point to its
        neighbours, as a table of pairs or of a mesh's triangles, or in a file of those.
        If the rows are named like "Fz@12",
        it may name just the channels, and each is then its own neighbour at the next time.
        Images from `read_images` bring their own.
    threshold : float, optional
        The size of t or F that a point must pass. By default, that of a parametric test at 0.05.
    measure : {"mass", "extent"}
        Whether a cluster is judged by the sum of its statistics, or by its number of points.

    See Also
    --------
    TFCE : Needs no threshold, and gives each point a p-value.

    Notes
    -----
    Missing values and 0/0 follow other rules in a map than row by row. Labels move among all
    samples while a missing value stays in place, and a statistic that a resample leaves undefined
    counts as 0. A point that can't be tested is in no observed cluster, but may be in a resample's.

    References
    ----------
    Maris, E. and Oostenveld, R. (2007). Nonparametric statistical testing of EEG- and MEG-data.
    Journal of Neuroscience Methods 164, 177–190.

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

    _kind, _words = "cluster-mass", ("the cluster {} of", "cluster's average")

    def __init__(
        self,
        test: Test,
        adjacency: Any = None,
        threshold: float | None = None,
        measure: str = "mass",
    ) -> None:
        if threshold is not None:
            threshold = _checks.number("threshold", threshold, least=0)
            _refuse_p_value(threshold, self._inner_spec(test))
        by_extent = _checks.choice("measure", measure, ["mass", "extent"]) == "extent"
        options = {"threshold": threshold} | ({"measure": measure} if by_extent else {})
        self._wrap_with_neighbours(test, adjacency, options)

    @classmethod
    def _reduce(cls, spec: DesignSpec, observed: ObservedMap) -> PreparedStatistic:
        maps = observed.maps
        threshold = spec.options["threshold"]
        by_extent = "measure" in spec.options
        threshold = _usual_threshold(maps) if threshold is None else threshold
        # A point that only ties the threshold joins no cluster.
        cutoff = (maps.bounded(threshold) ** 0.5 + map_statistics.TOLERANCE) ** 2
        graph = graph_of(spec, maps, for_each_contrast=True)._replace(
            cutoff=cutoff, by_extent=by_extent
        )
        side = "above " if maps.is_f else ("below −", "beyond ±", "above ")[maps.model.sign + 1]
        size = "extent was their number" if by_extent else "mass was the sum of that statistic"
        how = (
            f"Among {counted(observed.names.size, 'point')}, neighbours with {maps.title} {side}"
            f"{threshold:.4g} formed a cluster, whose {size}."
        )
        prepared = _tabulated(spec, LargestCluster(maps, graph, observed.u), observed)
        capped = [] if by_extent else of_capped_points(observed)
        return replace(prepared, samples=how, warnings=prepared.warnings + capped)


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


def _tabulated(
    spec: DesignSpec, clusters: LargestCluster, observed: ObservedMap
) -> PreparedStatistic:
    """Describe each cluster. A map with none gets one skipped row, which says so."""
    sampler, owners, (maps, u, pointwise, names) = MapSampler(clusters), clusters.owners, observed
    members, statistic, effect = members_of(owners), maps.unbounded(u), pointwise.effect
    assert effect is not None
    details = {"cluster_of_point": owners, "points": np.array([names.size])}
    geometry = Geometry.among(spec.arrays)
    details |= {"point_statistic": statistic, "point_effect": effect} if geometry else {}
    if not members:
        columns = {"size": np.zeros(1, np.int64)}
        skips = {"no point passes the threshold": np.ones(1, bool)}
        nothing, labels = np.full(1, np.nan), np.array(["no cluster"], object)
        return PreparedStatistic(
            sampler, nothing, nothing, skips, labels=labels, columns=columns, details=details
        )
    peaks = np.array([some[np.argmax(abs(statistic[some]))] for some in members])
    (which, places), points = np.divmod(peaks, names.size), [some % names.size for some in members]
    labels = np.array([f"{names[some[0]]}+{some.size}" for some in points], object)
    columns = {"size": np.array([some.size for some in members]), "peak": names[places]}
    columns["peak_statistic"] = statistic[peaks]
    if contrasts := spec.options.get("inner_contrasts"):
        columns = {"contrast": np.array([name for name, *_ in contrasts], object)[which]} | columns
        labels = np.array(list(map("{}: {}".format, columns["contrast"], labels)), object)
    if geometry:
        title, sizes = geometry.point_sizes()
        columns |= {name: x[places] for name, x in geometry.coordinates().items()}
        columns[title] = np.array([sizes[some].sum() for some in points])
    columns["points"] = np.array([";".join(names[some]) for some in points], object)
    effects = np.array([effect[some].mean() for some in members])
    return PreparedStatistic(
        sampler, clusters.masses, effects, labels=labels, columns=columns, details=details
    )
