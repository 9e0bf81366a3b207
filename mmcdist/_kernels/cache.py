"""Compiled code on disk. Whatever happens to it there costs a compilation, and nothing more."""

import contextlib
import functools
import hashlib
import os
import pickle
import stat
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize

from mmcdist._errors import RunWarning


def find_folder() -> Path | None:
    """Give the folder for this version of the kernels, if a private one is there or can be made."""
    if not hasattr(os, "getuid"):
        return None
    # Numba doesn't notice changes in the functions that a cached one calls.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    version = hashlib.sha256(sources + numba.__version__.encode()).hexdigest()[:16]
    for base in _bases():
        if is_ready(folder := Path(base, f"mmcdist-kernels-{os.getuid()}", version).absolute()):
            return folder
    return None


def _bases() -> list[str]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [chosen]
    # Python passes over a temporary folder that is read-only or full, but it may hold the cache.
    usual = next(filter(None, map(os.environ.get, ("TMPDIR", "TEMP", "TMP"))), "/tmp")
    bases = [usual] if os.access(usual, os.X_OK) else []
    with contextlib.suppress(OSError):
        bases.append(tempfile.gettempdir())
    return bases


def is_ready(folder: Path) -> bool:
    """Make the folder, also after a cleaning. Its code gets run, so nobody else may write there."""
    try:
        for level in (folder.parent, folder):
            level.mkdir(mode=0o700, parents=True, exist_ok=True)
            found = level.lstat()
            is_ours = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid()
            if not is_ours or found.st_mode & 0o022:
                return False
    except OSError:
        return False
    return True


def holds_any(folder: Path, module: str) -> bool:
    """Tell whether some kernel of a module has been saved."""
    return any(folder.glob(f"{module}.*.nbi"))


class KernelCache(caching.NullCache):
    """One kernel's files. Numba's own cache needs a writable folder, and trusts what it finds."""

    def __init__(self, folder: Path | None, function: Callable[..., Any]) -> None:
        module = function.__module__.rpartition(".")[2]
        name = f"{module}.{function.__qualname__}.{sys.implementation.cache_tag}"
        self._folder, self._files = folder, caching.IndexDataCacheFile(str(folder), name, None)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Give the compiled code, unless it is absent or damaged."""
        context.refresh()
        if self._folder is None or not is_ready(self._folder):
            return None
        key = signature, context.codegen().magic_tuple()
        try:
            digest, pickled = self._files.load(key)
            if hashlib.sha256(pickled).digest() != digest:
                return None
            saved_key, parts = pickle.loads(pickled)
        except Exception:  # damaged pickles raise all kinds
            return None
        # A new index numbers the files anew, and may point to one of another signature.
        return compiler.CompileResult._rebuild(context, *parts) if saved_key == key else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Save the compiled code, or say why the next process will have to compile it too."""
        if self._folder is None or not is_ready(self._folder):
            _warn("there is no folder for it that only you can write to")
            return
        if compiled.library.has_dynamic_globals:  # addresses that hold only in this process
            return
        key = signature, compiled.codegen.magic_tuple()
        pickled = serialize.dumps((key, compiled._reduce()))
        entry = hashlib.sha256(pickled).digest(), pickled
        try:
            try:
                self._files.save(key, entry)
            except OSError:
                raise
            except Exception:  # the index is damaged
                self._files.flush()
                self._files.save(key, entry)
        except OSError as error:
            _warn(f"{self._folder.parent} can't take it ({error.strerror})")


@functools.cache
def _warn(reason: str) -> None:
    warnings.warn(
        f"Compiled code isn't kept, as {reason}. The results are the same, but each process "
        "takes some seconds to compile it again. Set NUMBA_CACHE_DIR to a folder of your own, "
        "with room, on a local disk.",
        RunWarning,
        stacklevel=1,
    )
