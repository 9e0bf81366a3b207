"""Files packed by bgzip, which unpack without complaint if they end after any whole block."""

import os
from pathlib import Path

from mmcdist._errors import InputError

_LAST_BLOCK = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


def check_last_block(path: Path) -> None:
    """Refuse such a file if it lacks the empty block that marks its end. Any other passes."""
    if not path.is_file():  # a pipe can be read only once
        return
    with path.open("rb") as file:
        start = file.read(16)
        if start[:4] != _LAST_BLOCK[:4] or start[12:] != _LAST_BLOCK[12:16]:
            return
        file.seek(max(0, file.seek(0, os.SEEK_END) - len(_LAST_BLOCK)))
        if file.read() != _LAST_BLOCK:
            raise InputError(
                f"{path} is cut short: it lacks the mark that bgzip puts at the end. Copy or "
                "write it again."
            )
