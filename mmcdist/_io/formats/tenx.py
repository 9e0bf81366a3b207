"""Cell Ranger's folders, or a lone matrix like theirs, and its .h5 files."""

import re
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from mmcdist._data.lazy.hdf5 import open_hdf5
from mmcdist._errors import InputError, import_extra
from mmcdist._io.cells import quoted
from mmcdist._io.formats.annotated import read_h5ad
from mmcdist._io.formats.matrix_market import read_values
from mmcdist._io.frames import as_names
from mmcdist._io.limits import check_shape
from mmcdist._io.raw_matrix import RawMatrix
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.text import text_lines

_MATRIX = re.compile(r"(.*?)(matrix)?\.mtx(\.gz)?", re.IGNORECASE)
_GENES = "Gene Expression"


def _matrices(path: Path) -> list[Path]:
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    return [file for file in files if _MATRIX.fullmatch(file.name)]


def is_matrix_market(path: Path) -> bool:
    """Tell whether this is a .mtx file, or a folder that holds one."""
    return bool(_matrices(path))


def read_matrix_market(path: Path, request: ReadRequest) -> RawMatrix:
    """Read the matrix, with the features and barcodes that lie beside it under the same prefix."""
    file, *more = _matrices(path)
    if more:
        raise InputError(f"{path} holds several matrices, such as {file.name}. Name one of them.")
    values = read_values(file)
    m, n = values.shape
    prefix = _MATRIX.sub(r"\1", file.name)
    features = _beside(file, [f"{prefix}features", f"{prefix}genes"], m, request)
    barcodes = _beside(file, [f"{prefix}barcodes"], n, request)
    if (features is None) != (barcodes is None) or (path.is_dir() and features is None):
        raise InputError(
            f"{file} needs both features.tsv (or genes.tsv) and barcodes.tsv beside it, gzipped "
            "or not. Copy the whole folder."
        )
    if features is None or barcodes is None:
        return _of_one_type(RawMatrix(values), [], request)
    matrix = RawMatrix(values, [x[0] for x in features], [x[0] for x in barcodes], sample_axis=1)
    return _of_one_type(matrix, [x[2] if len(x) > 2 else _GENES for x in features], request)


def _beside(
    matrix: Path, stems: list[str], count: int, request: ReadRequest
) -> list[list[str]] | None:
    names = [stem + ending for stem in stems for ending in (".tsv.gz", ".tsv")]
    file = next((file for name in names if (file := matrix.with_name(name)).exists()), None)
    if file is None:
        return None
    with ExitStack() as files:
        filled = filter(str.strip, text_lines(file, request.encoding, files))
        lines = [as_names(line.split("\t")) for line in islice(filled, count + 1)]
    if len(lines) != count:
        raise InputError(
            f"{file} must have {count:,} lines and no header, to fit {matrix.name}, but has "
            f"{'more' if len(lines) > count else f'{len(lines):,}'}. Copy both again."
        )
    return lines


def read_h5(path: Path, request: ReadRequest) -> RawMatrix:
    """Read a feature-barcode matrix. Cell Ranger 2 wrote one for each genome."""
    h5py = import_extra("h5py", extra="anndata", purpose=f"Reading {path.name}")
    with open_hdf5(path) as file:
        groups = {k: v for k, v in file.items() if isinstance(v, h5py.Group) and "barcodes" in v}
        if "obs" in file and "var" in file:
            return read_h5ad(path, request)
        if not groups:
            raise InputError(
                f"{path} is HDF5, but neither from Cell Ranger nor AnnData. Save its matrix as "
                "a table or as .h5ad."
            )
        if len(groups) > 1 and request.layer not in groups:
            raise InputError(f"{path} has several genomes. Choose with --layer: {quoted(groups)}.")
        group = groups.get(request.layer or "") or next(iter(groups.values()))
        matrix, kinds = _read_group(path, group)
    return matrix if request.layer in groups else _of_one_type(matrix, kinds, request)


def _read_group(path: Path, group: Any) -> tuple[RawMatrix, list[str]]:
    ids = group["features/id" if "features" in group else "genes"]
    shape, stored = (ids.size, group["barcodes"].size), group["data"].size
    check_shape(path, shape, stored)
    sizes = (group["shape"].size, group["indices"].size, group["indptr"].size)
    if sizes != (2, stored, shape[1] + 1) or tuple(group["shape"]) != shape:
        raise ValueError("its arrays don't fit each other")
    values = sparse.csc_array(tuple(group[x][...] for x in ("data", "indices", "indptr")), shape)
    values.check_format(full_check=True)  # SciPy's loops trust the indices
    kinds = as_names(group["features/feature_type"][: shape[0]]) if "features" in group else []
    names = as_names(ids[...]), as_names(group["barcodes"][...])
    return RawMatrix(values.tocsr(), *names, sample_axis=1), kinds


def _of_one_type(matrix: RawMatrix, kinds: list[str], request: ReadRequest) -> RawMatrix:
    """Keep the genes, or the features of the type that `layer` names."""
    every = list(dict.fromkeys(kinds))
    if request.layer not in (None, *every):
        raise InputError(
            f"{request.path} has no layer {request.layer!r}. --layer can be {quoted(every)}."
        )
    wanted = request.layer or _GENES
    if len(every) < 2 or wanted not in every:
        return matrix
    kept = np.array(kinds) == wanted
    request.left_out.append(
        f"Left out {np.count_nonzero(~kept):,} of the features, which are not {wanted}. "
        f"--layer chooses among {quoted(every)}."
    )
    return matrix.kept(0, kept)
