"""Text that ends without a line break: typed by hand, or cut short."""

import os
from pathlib import Path

_TAIL_BYTES = 1 << 24


def unfinished_line(path: Path) -> bytes:
    """Give what follows the last line break of a file that isn't packed."""
    if not path.is_file():  # a pipe can be read only once
        return b""
    with path.open("rb") as file:
        if file.read(2) == b"\x1f\x8b":
            return b""
        size = file.seek(0, os.SEEK_END)
        file.seek(max(0, size - 4))
        if file.read().rstrip(b"\0").endswith((b"\n", b"\r")):  # UTF-16 pads with zeros
            return b""
        file.seek(max(0, size - _TAIL_BYTES))
        return file.read().rpartition(b"\n")[2]


def unfinished_note(path: Path) -> str:
    """Word the doubt for the summary."""
    return f"{path} ends without a line break. Check that it wasn't cut short."
