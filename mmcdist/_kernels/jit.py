"""Compilation, with a disk cache that is private to the user and local to the machine."""

import contextlib
import hashlib
import inspect
import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import filelock
import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import overload_method


def _cache_folder() -> Path | None:
    """Make the cache's folder. Cached code gets run, so no one else may write there."""
    # Numba doesn't notice changes in the functions that a cached one calls.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    try:
        base = Path(os.environ.get("NUMBA_CACHE_DIR") or tempfile.gettempdir())
        base /= f"mmcdist-kernels-{os.getuid()}"
        base.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = base.lstat()
        if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
            return None
        folder = base / hashlib.sha256(sources + numba.__version__.encode()).hexdigest()[:16]
        folder.mkdir(exist_ok=True)
    except (OSError, AttributeError):
        return None
    return folder


_CACHE = _cache_folder()
_LONGEST_WAIT = 30  # seconds, for another process that compiles the same kernel


def is_worth_compiling(module: str) -> bool:
    """Tell whether there is a cache, and it has nothing yet from that module of kernels."""
    return _CACHE is not None and not any(_CACHE.glob(f"*/{module}.*.nbi"))


def kernel(function: Callable[..., Any]) -> Any:
    """Compile, at its first call, a function that Python calls."""
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    if _CACHE is None or numba.config.DISABLE_JIT:
        return dispatcher
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_CACHE)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = usual
    compile_unlocked = dispatcher.compile
    lock = filelock.FileLock(_CACHE / f"{function.__module__}.{function.__name__}.lock")

    def compile_locked(signature: Any) -> Any:
        # Workers that start together take turns: one compiles, and the others load its work.
        with global_compiler_lock, contextlib.ExitStack() as held:
            with contextlib.suppress(OSError):  # which includes a timeout
                try:
                    held.enter_context(lock.acquire(timeout=0))
                except filelock.Timeout:  # its holder may be suspended, so wait only if need be
                    if dispatcher._cache.load_overload(signature, dispatcher.targetctx) is None:
                        held.enter_context(lock.acquire(timeout=_LONGEST_WAIT))
            try:
                return compile_unlocked(signature)
            except OSError:  # a full disk: the code is compiled, only not saved
                return compile_unlocked(signature)

    dispatcher.compile = compile_locked
    return dispatcher


def subroutine(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that only kernels call, which is quicker without a way in from Python."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", **wrappers, **options)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a subroutine for a hot loop. It can't allocate, so it counts no references."""
    return subroutine(function, forceinline=True, _nrt=False)


def allow_methods(interface: type) -> None:
    """Let helpers call the methods that `interface` lists, on any named tuple that has them."""

    def allow(name: str) -> None:
        def find(self: Any, *_: Any) -> Any:
            return getattr(self.instance_class, name, None)

        find.__signature__ = inspect.signature(getattr(interface, name))  # type: ignore[attr-defined]
        options = {"forceinline": True, "_nrt": False, "error_model": "numpy"}
        overload_method(numba.types.BaseNamedTuple, name, jit_options=options, strict=False)(find)

    for name in vars(interface):
        if not name.startswith("_"):
            allow(name)


class _Compilations(event.Listener):
    under_way = 0

    def on_start(self, _: Any) -> None:
        self.under_way += 1

    def on_end(self, _: Any) -> None:
        self.under_way -= 1


_COMPILATIONS = _Compilations()
event.register("numba:compile", _COMPILATIONS)


def is_compiling() -> bool:
    """Tell whether some thread of this process is compiling, not just loading from the cache."""
    return _COMPILATIONS.under_way > 0
