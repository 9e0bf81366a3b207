"""Where a matrix lies, in JSON values that another process or a checkpoint can keep."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mmcdist._data.lazy import hdf5, maps
from mmcdist._data.lazy.raw_array import RawArray

# A "format" and a "path". Zarr and HDF5 have a "key" within; raw bytes have NumPy's "dtype",
# "shape", "strides" and "offset"; a .bed has its "shape".
Address = dict[str, Any]


def address_of(node: Any) -> Address | None:
    """Find the local file behind a memory map, or behind a node of Zarr or HDF5.

    One that was deleted or replaced since it was opened has no address.
    """
    package = type(node).__module__.partition(".")[0]
    if isinstance(node, np.memmap) and (place := maps.place_of(node)):
        return raw_address(*place, node.dtype, node.shape, node.strides)
    if package == "h5py" and (path := hdf5.path_of(node.file)) and node.name:
        return {"format": "hdf5", "path": str(path), "key": node.name}
    if package == "zarr" and isinstance(node.store, sys.modules["zarr"].storage.LocalStore):
        return {"format": "zarr", "path": str(node.store.root.resolve()), "key": node.path}
    return None


def raw_address(
    path: Path, offset: int, dtype: np.dtype[Any], shape: Sequence[int], strides: Sequence[int]
) -> Address:
    """Describe an array that lies in a file as it would in memory."""
    layout = {"dtype": dtype.str, "shape": list(shape), "strides": list(strides), "offset": offset}
    return {"format": "raw", "path": str(path.resolve()), **layout}


@contextmanager
def opened(address: Address) -> Iterator[Any]:
    """Give the array there, or the group that holds a sparse matrix's three vectors."""
    path = Path(address["path"])
    path.stat()
    if address["format"] == "raw":
        yield RawArray(address)
    elif address["format"] == "hdf5":
        with hdf5.open_hdf5(path) as file:
            yield file[address["key"]]
    else:
        import zarr

        yield zarr.open(path, path=address["key"], mode="r")


def stamp_of(address: Address) -> tuple[int, int]:
    """Give what tells a file from another machine's namesake: its size and its time."""
    path = Path(address["path"])
    if address["format"] == "zarr":
        folder = path / address["key"]
        path = next(
            p for name in ("zarr.json", ".zarray", ".zgroup") if (p := folder / name).exists()
        )
    return path.stat().st_size, int(path.stat().st_mtime)


class Version(NamedTuple):
    """What tells a file, or the files of a Zarr array, from what they are later."""

    inode: int
    writes: int  # a hash of the sizes and times


def version_of(address: Address) -> Version:
    """Look at the file, or at every chunk of Zarr's."""
    path = Path(address["path"])
    whole = path.stat()
    files = _stats_under(path / address["key"]) if address["format"] == "zarr" else [whole]
    return Version(whole.st_ino, sum(hash((s.st_ino, s.st_size, s.st_mtime_ns)) for s in files))


def _stats_under(folder: Path | str) -> Iterator[os.stat_result]:
    with os.scandir(folder) as entries:
        for entry in entries:
            yield from _stats_under(entry.path) if entry.is_dir() else [entry.stat()]
