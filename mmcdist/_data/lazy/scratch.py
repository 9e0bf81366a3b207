"""A temporary copy, row by row, of a matrix that is stored sample by sample.

Any row of such a file takes a pass over all of it. The copy takes one pass, and then none.
"""

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from mmcdist._arrays import Array, Ints
from mmcdist._data.lazy.addresses import raw_address
from mmcdist._data.lazy.raw_array import RawArray
from mmcdist._data.lazy.stores import CompressedStore, DenseStore, Matrix, Store, stacked
from mmcdist._errors import InputError


class _Vectors(dict[str, RawArray]):
    """Files that stand in for the group of a sparse matrix."""

    attrs: dict[str, Any]


class ScratchCopy(Store):
    """Blocks of columns, each in its own files. They go when the process that made them is done."""

    def __init__(self, name: str, blocks: Iterable[Matrix]) -> None:
        with _explained(f"a temporary copy of {name}"):
            self._folder = Path(tempfile.mkdtemp(prefix="mmcdist-rows-"))
        self._removal: Any = weakref.finalize(self, _remove, self._folder, os.getpid())
        self.name = f"the temporary copy of {name} in {self._folder}"
        self._files: list[Path] = []
        try:
            self._blocks = [self._saved(block, str(i)) for i, block in enumerate(blocks)]
        except BaseException:
            self._removal()  # a traceback may live long, and the folder may be full
            raise
        first, widths = self._blocks[0], [block.shape[1] for block in self._blocks]
        self.shape, self.dtype = (first.shape[0], sum(widths)), first.dtype
        self.bands = 1, self.shape[1]
        if first.density is not None:
            densities = [block.density or 0 for block in self._blocks]
            self.density = float(np.average(densities, weights=widths))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_removal": None}

    @property
    def is_at_hand(self) -> bool:
        """Whether this process keeps the files from going, and nobody has cleaned them away."""
        return self._removal is not None and all(path.exists() for path in self._files)

    def _saved(self, block: Matrix, name: str) -> Store:
        if not sparse.issparse(block):
            return DenseStore(self._written(block, name), None)
        parts = ("data", "indices", "indptr")
        group = _Vectors({x: self._written(getattr(block, x), f"{name}-{x}") for x in parts})
        group.attrs = {"shape": block.shape, "encoding-type": "csr_matrix"}
        return CompressedStore(group, None)

    def _written(self, array: Array, name: str) -> RawArray:
        path, array = self._folder / name, np.ascontiguousarray(array)
        with _explained(self.name):
            path.write_bytes(array.data)
        self._files.append(path)
        return RawArray(raw_address(path, 0, array.dtype, array.shape, array.strides))

    def read(self, axis: int, lines: Ints) -> Matrix:
        assert axis == 0
        return stacked([block.read(0, lines) for block in self._blocks], axis=1)


def _remove(folder: Path, maker: int) -> None:
    if os.getpid() == maker:  # not a forked child, whose parent still needs it
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Can't write {name}: {error.strerror or error}. The matrix is stored sample by "
            "sample, and must be copied to be read row by row. Set TMPDIR to a folder with room "
            "for it."
        ) from error
