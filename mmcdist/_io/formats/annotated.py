"""AnnData, as .h5ad or in Zarr."""

import warnings
from pathlib import Path
from typing import Any

from scipy import sparse

from mmcdist._data.lazy.addresses import address_of
from mmcdist._data.lazy.hdf5 import open_hdf5
from mmcdist._data.lazy.lazy_source import LazySource
from mmcdist._data.lazy.stores import store_of
from mmcdist._errors import InputError, import_extra
from mmcdist._io.cells import quoted
from mmcdist._io.frames import as_names
from mmcdist._io.limits import check_shape
from mmcdist._io.raw_matrix import RawMatrix
from mmcdist._io.read_request import ReadRequest


def choose(path: Path, matrices: dict[str, Any], layer: str | None) -> Any:
    """Pick a matrix by its name."""
    if layer is None or layer not in matrices:
        problem = "doesn't hold just one matrix" if layer is None else f"has no matrix {layer!r}"
        raise InputError(f"{path} {problem}. Choose with --layer: {quoted(sorted(matrices))}.")
    return matrices[layer]


def read_h5ad(path: Path, request: ReadRequest) -> RawMatrix:
    """Read one matrix of an AnnData file."""
    import_extra("anndata", extra="anndata", purpose=f"Reading {path.name}")
    with open_hdf5(path) as file:
        return read_anndata(path, file, request)


def read_anndata(path: Path, root: Any, request: ReadRequest) -> RawMatrix:
    """Read from an open file or store, and none of its other layers if its age allows."""
    anndata = import_extra("anndata", extra="anndata", purpose=f"Reading {path.name}")
    layer, raw = request.layer or "X", next((x for x in ("raw/X", "raw.X") if x in root), None)
    layers = {name: root["layers"][name] for name in root.get("layers", ())}
    layers |= {name: root[key] for name, key in (("X", "X"), ("raw", raw)) if key and key in root}
    node, is_raw = choose(path, layers, layer), layer == "raw" and raw is not None
    if raw and request.layer is None:
        request.notes.append(
            f"Read X of {path}. For the genes and values in .raw, use --layer raw."
        )
    is_recent = "encoding-type" in root.attrs and "encoding-type" in root["obs"].attrs
    _check_size(path, node, lazy=is_recent)
    with warnings.catch_warnings(action="ignore"):  # of old formats, and of names that repeat
        if is_recent:
            obs, var = map(
                anndata.io.read_elem, (root["obs"], root["raw/var" if is_raw else "var"])
            )
            values: Any = LazySource(store_of(node, address_of(node)))
            values = anndata.io.read_elem(node) if values.is_small else values
        else:  # from before version 0.8, which only the whole file's reader knows
            for other in layers.values():
                _check_size(path, other)
            whole = anndata.read_zarr(path) if path.is_dir() else anndata.read_h5ad(path)
            holder, obs = whole.raw if is_raw else whole, whole.obs
            values, var = holder.X if is_raw or layer == "X" else whole.layers[layer], holder.var
    if sparse.issparse(values):
        values.check_format(full_check=True)  # SciPy's loops trust the indices
    if values.shape != (len(obs), len(var)):
        raise ValueError("obs and var don't fit the matrix")
    return RawMatrix(values, as_names(obs.index), as_names(var.index), {0: obs, 1: var}, 0)


def _check_size(path: Path, node: Any, *, lazy: bool = False) -> None:
    shape = node.attrs.get("shape", node.attrs.get("h5sparse_shape"))
    if shape is None:
        check_shape(path, node.shape, lazy=lazy)
        return
    stored = node["data"].shape[0]
    check_shape(path, tuple(map(int, shape)), stored=stored, lazy=lazy)
    if node["indices"].shape[0] != stored or node["indptr"].shape[0] > max(shape) + 1:
        raise ValueError("the indices of its sparse matrix don't fit the values")
