"""Threshold-free cluster enhancement."""

from dataclasses import replace
from typing import Any

import numpy as np

from mmcdist import _checks
from mmcdist._data.design_spec import DesignSpec
from mmcdist._data.geometry import Geometry
from mmcdist._designs.design import Test
from mmcdist._designs.map_design import MapTest, ObservedMap, graph_of, of_capped_points
from mmcdist._errors import InputError
from mmcdist._messages import setting
from mmcdist._samplers.maps.largest_score import LargestScore
from mmcdist._samplers.maps.map_sampler import MapSampler
from mmcdist._statistics.prepared import PreparedStatistic

_MOST_POWER = 10  # higher ones could overflow


class TFCE(MapTest):
    """Tests of each point of a map by threshold-free cluster enhancement.

    A point's score grows with its own t or F, and with the size of the cluster around it at every
    lower threshold. So broad, weak effects count as well as narrow, strong ones, and there is no
    threshold to choose. A point's p-value is the chance that a resample's largest score is at
    least as large, which is family-wise already.

    Parameters
    ----------
    test : TwoSample, LinearModel or any other test of a matrix
        A test with a built-in statistic, and a row for each point of the map. Several contrasts
        make one family.
    adjacency : sparse matrix, mapping, DataFrame or path, optional
        Which points are neighbours, as for `ClusterMass`. Images from `read_images` bring their
        own.
    extent_power, height_power : float
        E and H. For surfaces and skeletons, E is usually 1.

    See Also
    --------
    ClusterMass : Tests whole clusters above one threshold.
    to_images : Turns the result into images.

    Notes
    -----
    The score of a point with the statistic t is the integral of e(h)**E * h**H from 0 to t, where
    e(h) is the number of points in its cluster at the threshold h. It is computed exactly, with no
    steps. Negative statistics are enhanced by themselves, and give negative scores.

    Where the model fits a point perfectly, its t is infinite. So t is capped at 31,623 times the
    root of the number of samples, and F at the square of that, in the data and in every resample.
    The run warns if the data have such a point.

    A rejected point says that there is an effect somewhere in the clusters that support it, and
    not that there is one at that very point. Missing values follow the rules of `ClusterMass`.

    References
    ----------
    Smith, S. M. and Nichols, T. E. (2009). Threshold-free cluster enhancement: addressing problems
    of smoothing, threshold dependence and localisation in cluster inference. NeuroImage 44, 83–98.

    Examples
    --------
    >>> import mmcdist, numpy as np
    >>> curves = np.random.default_rng(0).normal(size=(50, 12))  # times by subjects
    >>> curves[20:25] += 2
    >>> test = mmcdist.TFCE(mmcdist.OneSample(curves), mmcdist.grid_adjacency(50))
    >>> mmcdist.run(test, seed=1).rejected
    array([20, 21, 22, 23, 24])
    """

    _kind = "tfce"
    _words = ("threshold-free cluster enhancement (TFCE) of", "")
    _tests_points = True

    def __init__(
        self, test: Test, adjacency: Any = None, extent_power: float = 0.5, height_power: float = 2
    ) -> None:
        powers = {"extent_power": extent_power, "height_power": height_power}
        for name, power in powers.items():
            if _checks.number(name, power, least=0) > _MOST_POWER:
                raise InputError(f"{setting(name)} may be up to {_MOST_POWER}, not {power:g}.")
        options = {"powers": list(map(float, powers.values()))}
        self._wrap_with_neighbours(test, adjacency, options, self._inner_spec(test).labels)

    @classmethod
    def _reduce(cls, spec: DesignSpec, observed: ObservedMap) -> PreparedStatistic:
        (maps, u, pointwise, _), (extent, height) = observed, spec.options["powers"]
        largest = LargestScore(maps, graph_of(spec, maps), (extent, height), u)
        how = f"The score was the exact integral over {maps.title}, "
        how += f"with E = {extent:g} and H = {height:g}."
        geometry = Geometry.among(spec.arrays)
        if geometry and not geometry.is_volume and extent == 0.5:
            how += f" On surfaces the custom is {setting('extent_power', 1)}."
        is_skipped = np.any(list(pointwise.skips.values()), axis=0)
        own = {"point_statistic": np.where(is_skipped, np.nan, maps.unbounded(u))}
        return replace(
            pointwise,
            sampler=MapSampler(largest),
            statistic=largest.scores,
            warnings=of_capped_points(observed),
            lazy_parts=(),
            samples=how,
            columns=own | pointwise.columns,
        )
