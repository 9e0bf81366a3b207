"""A Zarr group that appears whole or not at all, and is checked when it is read.

Zarr itself never syncs, and reads a missing chunk as zeros, which here would be "no exceedances".
"""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mmcdist._arrays import Array

SCRATCH = ".scratch-"
_CHUNK_BYTES = 2**26


class Damaged(Exception):
    """A bundle can't be read, or isn't what was written."""


@dataclass(frozen=True)
class Streamed:
    """A vector that is hashed and written piece by piece, and is never held whole."""

    dtype: np.dtype[Any]
    shape: tuple[int]
    pieces: Callable[[], Iterator[Array]]


def _pieces(array: Array | Streamed) -> Iterator[Array]:
    return array.pieces() if isinstance(array, Streamed) else iter([array])


def checksum(facts: Any, arrays: Mapping[str, Array | Streamed]) -> str:
    """Hash JSON values and arrays."""
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        portable = array.dtype.newbyteorder("<")
        digest.update(f"{name} {portable.str} {array.shape}".encode())
        for piece in _pieces(array):
            digest.update(np.ascontiguousarray(piece, portable).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def sync(path: Path) -> None:
    """Force a file, or a folder's entries, to the disk."""
    # Windows syncs only what is open for writing, and can't open a folder. Nor can some network
    # file systems sync one.
    try:
        descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        if not path.is_dir():
            raise


def write_bundle(path: Path, facts: dict[str, Any], arrays: Mapping[str, Array | Streamed]) -> None:
    """Write under another name, sync, and rename."""
    import zarr.codecs  # slow, and a run with no checkpoint never needs it

    scratch, zstd = path.with_name(SCRATCH + uuid.uuid4().hex), zarr.codecs.ZstdCodec(level=1)
    try:
        attributes = {"facts": facts, "arrays": sorted(arrays), "sha256": checksum(facts, arrays)}
        group = zarr.create_group(scratch, zarr_format=3, attributes=attributes)
        for name, array in arrays.items():
            inner = [max(size, 1) for size in array.shape[1:]]
            rows = _CHUNK_BYTES // (array.dtype.itemsize * int(np.prod(inner)))
            chunks = (max(min(array.shape[0], rows), 1), *inner)
            stored = group.create_array(
                name, shape=array.shape, dtype=array.dtype, chunks=chunks, compressors=zstd
            )
            _fill(stored, _pieces(array))
        for part in [*scratch.rglob("*"), scratch]:
            sync(part)
        scratch.rename(path)
        sync(path.parent)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _fill(stored: Any, pieces: Iterator[Array]) -> None:
    """Write whole chunks at a time, since a part of one would have it read and written again."""
    waiting: list[Array] = []
    start, step = 0, stored.chunks[0]
    for piece in pieces:
        waiting.append(piece)
        if (size := sum(map(len, waiting))) >= step or start + size == stored.shape[0]:
            joined = np.concatenate(waiting) if len(waiting) > 1 else piece
            ready = size if start + size == stored.shape[0] else size - size % step
            stored[start : start + ready] = joined[:ready]
            waiting, start = [joined[ready:]], start + ready


def read_bundle(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    """Read a bundle's facts and arrays, or raise `Damaged`."""
    try:
        attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
        arrays = {name: _read_array(path / name) for name in attributes["arrays"]}
        if checksum(attributes["facts"], arrays) != attributes["sha256"]:
            raise ValueError("its checksum is wrong")
    except Exception as error:
        # Taking these for damage would drop a sound generation.
        is_absent = isinstance(error, FileNotFoundError | NotADirectoryError | IsADirectoryError)
        if isinstance(error, MemoryError) or (getattr(error, "errno", None) and not is_absent):
            raise
        raise Damaged(f"{path.name}: {error}") from error
    return attributes["facts"], arrays


def _read_array(path: Path) -> Array:
    import zarr

    # Zarr would load any codec that the file names, and some of those unpickle.
    codecs = [codec["name"] for codec in json.loads((path / "zarr.json").read_bytes())["codecs"]]
    if codecs != ["bytes", "zstd"]:
        raise ValueError(f"{path.name} has the foreign codecs {codecs}")
    return np.asarray(zarr.open_array(path, mode="r", zarr_format=3)[...])


def remove_bundle(path: Path) -> None:
    """Delete, so that a reader never finds half of a bundle under its name."""
    shutil.rmtree(path.rename(path.with_name(SCRATCH + uuid.uuid4().hex)), ignore_errors=True)
