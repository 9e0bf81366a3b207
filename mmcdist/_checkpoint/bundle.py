"""A Zarr group that appears whole or not at all, and is checked when it is read.

Zarr itself never syncs, and reads a missing chunk as zeros, which here would be "no exceedances".
"""

import hashlib
import json
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from mmcdist._arrays import Array

SCRATCH = ".scratch-"
_CHUNK_BYTES = 2**26


class Damaged(Exception):
    """A bundle can't be read, or isn't what was written."""


def checksum(facts: Any, arrays: dict[str, Array]) -> str:
    """Hash JSON values and arrays."""
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        portable = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        digest.update(f"{name} {portable.dtype.str} {portable.shape}".encode())
        digest.update(portable.reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def sync(path: Path) -> None:
    """Force a file, or a folder's entries, to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # some network file systems can't sync a folder
            raise
    finally:
        os.close(descriptor)


def write_bundle(path: Path, facts: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Write under another name, sync, and rename."""
    import zarr.codecs  # slow, and a run with no checkpoint never needs it

    scratch, zstd = path.with_name(SCRATCH + uuid.uuid4().hex), zarr.codecs.ZstdCodec(level=1)
    try:
        attributes = {"facts": facts, "arrays": sorted(arrays), "sha256": checksum(facts, arrays)}
        group = zarr.create_group(scratch, zarr_format=3, attributes=attributes)
        for name, array in arrays.items():
            inner = [max(size, 1) for size in array.shape[1:]]
            rows = _CHUNK_BYTES // (array.itemsize * int(np.prod(inner)))
            chunks = (max(min(len(array), rows), 1), *inner)
            group.create_array(
                name, shape=array.shape, dtype=array.dtype, chunks=chunks, compressors=zstd
            )[...] = array
        for part in [*scratch.rglob("*"), scratch]:
            sync(part)
        scratch.rename(path)
        sync(path.parent)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def read_bundle(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    """Read a bundle's facts and arrays, or raise `Damaged`."""
    try:
        attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
        arrays = {name: _read_array(path / name) for name in attributes["arrays"]}
        if checksum(attributes["facts"], arrays) != attributes["sha256"]:
            raise ValueError("its checksum is wrong")
    except Exception as error:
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
