"""Puts a result where scanpy's plots of marker genes look for one."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mmcdist._arrays import Array
from mmcdist._data.sides import REST
from mmcdist._errors import InputError
from mmcdist._messages import listed
from mmcdist._report.common import check_result
from mmcdist._results.result import Result


def to_scanpy(
    result: Result, adata: Any, *, groupby: str | None = None, key: str = "rank_genes_groups"
) -> None:
    """Store a `Contrasts` result in ``adata.uns``, as `scanpy.tl.rank_genes_groups` would.

    Genes are ranked by a score, the normal quantile of the p-value with the sign of the effect.
    Where only a limit on a p-value is known, that limit is stored. Fold changes follow scanpy's
    formula, which takes the data for logarithms.

    Parameters
    ----------
    result : Result
        Of `Contrasts`. Scanpy's plots by group need each group against the rest.
    adata : AnnData
        The data that was tested.
    groupby : str, optional
        The column of ``adata.obs`` that held the groups. By default, the one that was used.
    key : str
        The entry of ``adata.uns``, which is replaced.

    See Also
    --------
    Contrasts : The test whose result it takes.

    References
    ----------
    Wolf, F. A., Angerer, P. and Theis, F. J. (2018). SCANPY: large-scale single-cell gene
    expression data analysis. Genome Biology 19, 15.

    Examples
    --------
    >>> import anndata, mmcdist
    >>> expression, leukemia = mmcdist.load_golub()
    >>> adata = anndata.AnnData(expression.T.iloc[:, :50], obs=leukemia.to_frame())
    >>> mmcdist.to_scanpy(mmcdist.run(mmcdist.Contrasts(adata, "leukemia"), seed=1), adata)
    >>> adata.uns["rank_genes_groups"]["names"].dtype.names
    ('ALL', 'AML')
    """
    check_result(result)
    description = result._description
    if not description.contrasts or description.groups is None:
        raise InputError("to_scanpy takes the result of mmcdist.Contrasts(adata, groups).")
    if not hasattr(adata, "uns"):
        raise InputError(f"adata must be an AnnData, not a {type(adata).__name__}.")
    groupby, layer = groupby or description.origin["column"], description.origin["layer"]
    if groupby not in adata.obs:
        raise InputError(f"Name the groups' column of obs with groupby: {listed(adata.obs, 20)}.")
    use_raw = layer == "raw" and adata.raw is not None
    genes = description.feature_labels.astype(str)
    if (lacking := ~np.isin(genes, (adata.raw if use_raw else adata).var_names)).any():
        raise InputError(
            f"The AnnData lacks genes of the result: {listed(genes[lacking])}. Pass the one that "
            "was tested."
        )
    against_rest = all(name.endswith(f" vs {REST}") for name in description.contrasts)
    groups = [name.removesuffix(f" vs {REST}" * against_rest) for name in description.contrasts]

    is_point, (first, second) = result._outcome.is_point(), description.groups.means.T
    p = result._outcome.reported()
    effect = np.where(np.isnan(result.effect), first - second, result.effect)
    base = np.log(adata.uns.get("log1p", {}).get("base") or np.e)
    with np.errstate(all="ignore"):
        fold = np.log2((np.expm1(first * base) + 1e-9) / (np.expm1(second * base) + 1e-9))
    columns = {
        "names": np.tile(genes.astype(object), len(groups)),
        "scores": np.nan_to_num(-special.ndtri(p / 2) * np.sign(effect)),
        "pvals": p,
        "pvals_adj": np.where(is_point, result.adjusted_estimate, result.adjusted_upper),
        "logfoldchanges": fold,
    }
    order = np.lexsort((-effect, -columns["scores"], np.arange(p.size) // genes.size))

    def by_group(values: Array) -> Any:
        return np.rec.fromarrays(
            values[order].reshape(len(groups), -1), [(g, values.dtype) for g in groups]
        )

    def shares(side: int) -> pd.DataFrame:
        assert description.groups is not None
        return pd.DataFrame(
            description.groups.nonzero[:, side].reshape(len(groups), -1).T, genes, groups
        )

    params = {
        "groupby": groupby,
        "reference": REST if against_rest else "contrasts",
        "method": "mmcdist",
        "use_raw": use_raw,
        "layer": None if use_raw or layer == "X" else layer,
        "corr_method": result._settings.procedure.title,
    }
    ranked = {name: by_group(values) for name, values in columns.items()}
    adata.uns[key] = {"params": params, "pts": shares(0), "pts_rest": shares(1), **ranked}
