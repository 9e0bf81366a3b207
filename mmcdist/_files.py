"""Writes a file whole or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from mmcdist._errors import InputError


def is_stream(path: Path) -> bool:
    """Tell whether a path is a pipe or device, which is written to but never replaced."""
    # /dev/stdout may lead to a regular file, which the shell holds open.
    descriptor = str(path.parent) in ("/dev", "/dev/fd", "/proc/self/fd")
    return path.exists() and (descriptor or not path.is_file())


def is_out_of_room(error: OSError) -> bool:
    """Tell whether a folder is full or read-only, or Python found no temporary one that isn't."""
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)
    return is_full or "No usable temporary directory" in str(error)


def temporary_beside(path: Path) -> Path:
    """Name a new file in the same folder."""
    return path.resolve().with_name(f".mmcdist-{secrets.token_hex(8)}.tmp")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Word a failure to write."""
    try:
        yield
    except BrokenPipeError:
        raise  # the reader has seen enough, as `head` does
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Can't write {path}: {reason}. Choose another place.") from error


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a file that takes the path's place only once it is complete."""
    with explained(path):
        if is_stream(path):
            with path.open("ab") as stream:
                yield stream
            return
        temporary = temporary_beside(path)
        try:
            with temporary.open("xb") as file:
                if path.exists():
                    shutil.copymode(path, temporary)
                yield file
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path.resolve())
        finally:
            temporary.unlink(missing_ok=True)
