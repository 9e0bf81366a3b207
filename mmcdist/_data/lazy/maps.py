"""Finds the file behind a user's memory map."""

import mmap
import os
from pathlib import Path
from typing import Any

import numpy as np

from mmcdist._arrays import Array
from mmcdist._errors import InputError

_MAPS = Path("/proc/self/maps")
_PIECE = 2**22  # bytes


def _whole_map(view: Array) -> Any:
    """Give the `np.memmap` that an array is a view of, if any. A copy of one keeps its class."""
    whole: Any = view
    while isinstance(whole.base, np.ndarray):
        whole = whole.base
    return whole if isinstance(whole, np.memmap) and isinstance(whole.base, mmap.mmap) else None


def check_mapping(view: Array) -> None:
    """Refuse a map whose file has shrunk, since a look at what is gone would kill the process."""
    whole = _whole_map(view)
    if whole is not None and whole.base.size() < whole.offset + whole.nbytes:
        raise InputError(
            f"{whole.filename or 'The file'} has been cut short since it was mapped. Let whatever "
            "writes it finish, and open it again."
        )


def place_of(view: Array) -> tuple[Path, int] | None:
    """Give the path and the offset of a map's first value, if that file has the map's values."""
    whole = _whole_map(view)
    if whole is None or whole.mode == "c" or not whole.filename:  # "c" hides changes from the file
        return None
    check_mapping(whole)
    whole.flush()
    path = Path(whole.filename).resolve()
    if not (path.is_file() and os.access(path, os.R_OK) and _is_mapped(path, whole)):
        return None
    return path, whole.offset + view.ctypes.data - whole.ctypes.data


def _is_mapped(path: Path, whole: Any) -> bool:
    """Tell whether a path still leads to the file that was mapped."""
    with path.open("rb") as file:
        if path.stat().st_size != whole.base.size():
            return False
        if _MAPS.exists():
            # Some file systems give `stat` other numbers than they list there, so compare two maps.
            probe = np.memmap(file, mode="r", shape=1)
            return _file_at(probe.ctypes.data) == _file_at(whole.ctypes.data)
        file.seek(whole.offset)
        held = whole.ravel("K").view(np.uint8)
        pieces = (held[start : start + _PIECE] for start in range(0, held.size, _PIECE))
        return all(file.read(piece.size) == piece.tobytes() for piece in pieces)


def _file_at(pointer: int) -> list[bytes]:
    """Give the device and the inode of what is mapped at a place in memory."""
    for line in _MAPS.read_bytes().splitlines():
        start, end = (int(edge, 16) for edge in line.partition(b" ")[0].split(b"-"))
        if start <= pointer < end:
            return line.split()[3:5]
    return []
