"""Writes a file whole or not at all."""

import errno
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from mmcdist._errors import InputError, causes


def is_stream(path: Path) -> bool:
    """Tell whether a path is a pipe or device, which is written to but never replaced."""
    # /dev/stdout may lead to a regular file, which the shell holds open.
    descriptor = str(path.parent) in ("/dev", "/dev/fd", "/proc/self/fd")
    return path.exists() and (descriptor or not path.is_file())


def is_out_of_room(error: BaseException) -> bool:
    """Tell whether a folder is full or read-only, or Python found no temporary one that isn't."""
    return any(
        getattr(cause, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)
        or "No usable temporary directory" in str(cause)
        for cause in causes(error)
    )


def check_temporary_folder(size: int, purpose: str) -> None:
    """Refuse to go on unless so many bytes can be written to the temporary folder."""
    try:
        with tempfile.TemporaryFile() as probe:
            probe.write(bytes(size))
    except OSError as error:
        raise InputError(
            f"{purpose} needs {size // 2**10:,} kB in the temporary folder: "
            f"{error.strerror or error}. Set TMPDIR to a folder that you can write to and that "
            "has room."
        ) from error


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
