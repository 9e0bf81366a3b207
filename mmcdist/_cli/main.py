"""The entry point. It imports little, so that `--help` is quick."""

import atexit
import gc
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from mmcdist._cli import output
from mmcdist._cli.parser import build_parser
from mmcdist._errors import Error, InputError, MissingExtraError, RunWarning
from mmcdist._files import is_out_of_room
from mmcdist._machine import is_out_of_memory, memory_advice, memory_limit, reserve_less_memory
from mmcdist._messages import on_command_line

_ROOM_FOR_LIBRARIES = 2**30  # bytes of address space


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit code."""
    output.survive_any_encoding()
    settings = vars(build_parser().parse_args(arguments))
    _exit_in_good_order_on_signals()
    # The libraries' million objects stay to the end. Searching them for garbage, over and over
    # while they are imported and once more at the exit, would take a quarter of a short command.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    warnings.simplefilter("once", RunWarning)
    warnings.showwarning = lambda message, *_, **__: _complain("warning", message)
    _heed_memory_limit()
    try:
        return _dispatch(settings.pop("command"), settings)
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        output.say(["Interrupted."], sys.stderr)
        return output.EXIT_CODES["interrupted"]
    except Exception as error:
        if not (message := _worded(error)):
            raise
        _complain("error", message)
        return 2 if isinstance(error, InputError) else 1


def _worded(error: Exception) -> str | None:
    """Give the cause and the remedy, unless the error is a bug of ours."""
    is_explained = isinstance(error, Error) and not isinstance(error, MissingExtraError)
    if is_out_of_memory(error) and not is_explained:
        advice = memory_advice()
        return str(error) if str(error).endswith(advice) else f"Out of memory. {advice}"
    if is_out_of_room(error) and not is_explained:
        return (
            f"{str(error).rstrip('.')}. Make room, or if that is for a temporary file, set TMPDIR "
            "to a folder that you can write to and that has room."
        )
    return str(error) if isinstance(error, Error) else None


def _complain(level: str, message: Any) -> None:
    output.say([f"mmcdist: {level}: {message}"], sys.stderr)


def _heed_memory_limit() -> None:
    """Some libraries raise no error if they get no memory, so say beforehand if that may be."""
    limit, flag = memory_limit()
    if flag:
        reserve_less_memory()
    if limit < _ROOM_FOR_LIBRARIES:
        risk = "With less than 1 GB of memory, the numerical libraries may hang or crash."
        _complain("warning", f"{risk} {memory_advice()}")


def _exit_in_good_order_on_signals() -> None:
    """Unwind, so that clusters are closed. While a run samples, it takes SIGTERM itself."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(output.EXIT_CODES["terminated"]))
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))


@on_command_line()
def _dispatch(name: str, settings: dict[str, Any]) -> int:
    import numpy as np  # noqa: F401  # before pandas, whose 2.2 would hide why it failed to load

    if name in ("run", "resume"):
        from mmcdist._cli import run_commands

        return run_commands.run(settings) if name == "run" else run_commands.resume(settings)
    if name in ("follow", "stop") or "scheduler" in settings:
        from mmcdist._cli import detached

        return (
            detached.status(settings)
            if name == "status"
            else detached.finish(settings, stop=name == "stop")
        )
    from mmcdist._cli import checkpoint_commands

    return (
        checkpoint_commands.status(settings)
        if name == "status"
        else checkpoint_commands.report(settings)
    )
