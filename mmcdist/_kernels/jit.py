"""Compilation, with a disk cache that is private to the user and local to the machine."""

import contextlib
import inspect
import os
from collections.abc import Callable
from typing import Any

import filelock
import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import overload_method

from mmcdist._kernels import cache

_CACHE = cache.find_folder()
_LONGEST_WAIT = 30  # seconds, for another process that compiles the same kernel

if hasattr(os, "register_at_fork"):
    # A stopped run may leave a thread compiling. A child would wait for its lock for ever.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def is_worth_compiling(module: str) -> bool:
    """Tell whether there is a cache to fill, and it has nothing yet from that module of kernels."""
    return _CACHE is not None and os.access(_CACHE, os.W_OK) and not cache.holds_any(_CACHE, module)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile, at its first call, a function that Python calls."""
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    if numba.config.DISABLE_JIT:
        return dispatcher
    dispatcher._cache = saved = cache.KernelCache(_CACHE, function)
    compile_unlocked = dispatcher.compile

    def compile_locked(signature: Any) -> Any:
        # Workers that start together take turns: one compiles, and the others load its work.
        with global_compiler_lock, contextlib.ExitStack() as held:
            if _CACHE is not None and cache.is_ready(_CACHE):
                # Made only now, as a lock from before a fork can't be used after it.
                lock = filelock.FileLock(_CACHE / f"{function.__module__}.{function.__name__}.lock")
                with contextlib.suppress(OSError):  # which includes a timeout
                    try:
                        held.enter_context(lock.acquire(timeout=0))
                    except filelock.Timeout:  # its holder may be suspended, so wait only if need be
                        if saved.load_overload(signature, dispatcher.targetctx) is None:
                            held.enter_context(lock.acquire(timeout=_LONGEST_WAIT))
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
