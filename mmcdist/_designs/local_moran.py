"""Local spatial autocorrelation."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mmcdist import _checks
from mmcdist._data.convert import as_vector, eps_of, labels_of
from mmcdist._data.design_spec import DesignSpec
from mmcdist._data.neighbors import aligned
from mmcdist._designs.adjacency import links_of
from mmcdist._designs.design import SIDE_WORDS, Test
from mmcdist._designs.site_inputs import WEIGHTS, matched_sites, with_weights
from mmcdist._errors import InputError
from mmcdist._messages import counted, setting
from mmcdist._model.model_frame import SIGNS, significant_bits
from mmcdist._model.row_survey import RowSurvey
from mmcdist._statistics.moran import local_moran
from mmcdist._statistics.prepared import PreparedStatistic


class LocalMoran(Test):
    """Tests of whether each site resembles its neighbours, by local Moran's I.

    A resample keeps the site's own value, and draws its neighbours' from all the other sites.
    Ties count as exceedances in both tails. A site with no neighbours is skipped.

    Parameters
    ----------
    values : array_like, Series, mapping, DataFrame or path
        A number for each site, or a table of them. One with NaN is skipped, and is nobody's
        neighbour.
    neighbors : mapping, sparse matrix, DataFrame, libpysal weights or path
        Each site's neighbours (or a mapping of them to weights), a square matrix of weights, a
        table of pairs, or the path of a .gal, .gwt, .kwt or such a table. Sites are matched by name
        if both have names, and else by position or record number. Each site's weights are scaled
        to add up to 1, and one on itself is dropped.
    alternative : {"two-sided", "greater", "less"}
        "greater" is positive autocorrelation: high among high, or low among low. "two-sided" is
        the distance of the neighbours' mean from its mean under the null.
    weights : {"given", "equal"}, optional
        Whether the neighbours' numbers are weights, or all neighbours weigh the same. By default
        they are weights, unless they are distances, as in GeoDa's .gwt.
    columns : str, optional
        A table's column of values. By default, its only column of numbers.
    id_column : str, optional
        Its column of sites. By default, the one that the neighbours' file names, or else the one
        that clearly matches them best.
    where : mapping, optional
        Take only the rows that have these values, as ``{"year": 2020}``.

    See Also
    --------
    grid_adjacency : The neighbours in a grid.
    ClusterMass : For a map of each of many samples.

    References
    ----------
    Anselin, L. (1995). Local indicators of spatial association – LISA. Geographical Analysis 27,
    93–115.

    Examples
    --------
    >>> import mmcdist
    >>> values = [90, 95, 99, 97, 92] + list(range(35))
    >>> line = mmcdist.grid_adjacency(40)
    >>> mmcdist.run(mmcdist.LocalMoran(values, line), procedure="none", seed=1).rejected
    array([1, 2, 3])
    """

    _kind, _resample_name = "local-moran", "shuffle"

    def __init__(
        self,
        values: Any,
        neighbors: Any,
        *,
        alternative: str = "two-sided",
        weights: str | None = None,
        columns: str | None = None,
        id_column: str | None = None,
        where: Any = None,
    ) -> None:
        options: dict[str, Any] = {"alternative": _checks.choice("alternative", alternative, SIGNS)}
        if weights is not None:
            _checks.choice(setting("weights"), weights, WEIGHTS)
        given = with_weights(links_of(neighbors, "neighbors"), weights)
        values, given, notes = matched_sites(values, given, columns, id_column, where)
        numbers, eps = as_vector(values, "values")
        if (present := ~np.isnan(numbers)).sum() < 3:
            raise InputError(
                f"values has {counted(int(present.sum()), 'number')}, but needs three."
            )
        is_indexed = isinstance(values, pd.Series)
        labels = labels_of(values.index) if is_indexed else None
        links, how, doubt = aligned(given, labels, numbers.size, "neighbors", is_indexed=is_indexed)
        notes += [*given.notes, *[f"The sites were matched {how}."] * ("record" in how)]
        links.data *= present[links.indices] & np.repeat(present, np.diff(links.indptr))
        links.eliminate_zeros()
        arrays = {"site_values": numbers, "weights": links.data.astype(float)}
        arrays |= {
            "neighbors": links.indices.astype(np.int64),
            "link_starts": links.indptr.astype(np.int64),
        }
        options |= {"m": numbers.size, "eps": eps, "weight_eps": eps_of(links.dtype)}
        options |= {"notes": notes, "words": {"warnings": [doubt] * bool(doubt)}}
        self._adopt(DesignSpec(self._kind, options, arrays, labels))
        listed = given.weights.shape[0]
        self._reading = [f"The neighbours have {listed:,} of the {numbers.size:,} sites."]

    @classmethod
    def _prepare(cls, spec: DesignSpec) -> RowSurvey[PreparedStatistic]:
        arrays, options = spec.arrays, spec.options
        parts = arrays["weights"], arrays["neighbors"], arrays["link_starts"]
        links = sparse.csr_array(parts, (options["m"],) * 2)
        bits, link_bits = (significant_bits(options[name]) for name in ("eps", "weight_eps"))
        sign = SIGNS[options["alternative"]]
        return RowSurvey.needless(local_moran(arrays["site_values"], bits, links, link_bits, sign))

    @classmethod
    def _describe(cls, spec: DesignSpec) -> tuple[str, str]:
        side = SIDE_WORDS[spec.options["alternative"]]
        return f"{side} conditional permutation test of local Moran's I", "local Moran's I"

    @classmethod
    def _count_samples(cls, spec: DesignSpec) -> str:
        sites = int(np.count_nonzero(~np.isnan(spec.arrays["site_values"])))
        return (
            f"The {sites:,} sites had {spec.arrays['neighbors'].size / sites:.2g} neighbours on "
            "average, whose weights were scaled to add up to 1. Each resample drew a site's "
            "neighbours from all the other sites, and ties counted as exceedances."
        )
