"""Opens HDF5 files, and finds the path of an open one."""

import errno
import itertools
import os
from pathlib import Path
from typing import Any

from mmcdist._errors import InputError, SourceError, import_extra

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524)  # the last is Linux's ENOTSUPP


def open_hdf5(path: Path) -> Any:
    """Open for reading, also where there are no locks. A writer's lock is respected.

    HDF5 refuses other options than those with which this process has the file open already.
    """
    h5py = import_extra("h5py", extra="anndata", purpose=f"Reading {path.name}")
    refusals = []
    for swmr, locking in itertools.product((False, True), (None, False, True, "best-effort")):
        try:
            return h5py.File(path, "r", locking=locking, swmr=swmr)
        except OSError as error:
            if error.errno == errno.EAGAIN:
                raise SourceError(
                    f"Another program is writing to {path}, or has it open to do so. Let it "
                    "finish, or close the file there."
                ) from error
            is_mismatch = any(words in str(error) for words in ("don't match", "SWMR"))
            if not (is_mismatch or error.errno in _NO_LOCKS):
                raise
            refusals.append(error)
    raise refusals[0]


def path_of(file: Any) -> Path | None:
    """Give the path that leads to an open file now. Its name may since be that of another."""
    if file.driver != "sec2":  # the others have no descriptor, and perhaps no file
        return None
    if file.mode != "r":
        file.flush()
    descriptor = file.id.get_vfd_handle()
    found = os.fstat(descriptor)
    if found.st_size < file.id.get_filesize():  # HDF5 would read zeros for the rest
        raise InputError(
            f"{file.filename} has been cut short since it was opened. Let whatever writes it "
            "finish, and open it again."
        )
    for name in (file.filename, f"/proc/self/fd/{descriptor}"):
        path = Path(name).resolve()
        if os.access(path, os.R_OK) and os.path.samestat(path.stat(), found):
            return path
    return None
