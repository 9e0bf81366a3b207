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
from mmcdist._errors import Error, InputError, RunWarning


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
    try:
        return _dispatch(settings.pop("command"), settings)
    except Error as error:
        _complain("error", error)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        _complain("error", "Out of memory. Use a machine with more, or fewer hypotheses.")
        return 1
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        output.say(["Interrupted."], sys.stderr)
        return output.EXIT_CODES["interrupted"]


def _complain(level: str, message: Any) -> None:
    output.say([f"mmcdist: {level}: {message}"], sys.stderr)


def _exit_in_good_order_on_signals() -> None:
    """Unwind, so that clusters are closed. While a run samples, it takes SIGTERM itself."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(output.EXIT_CODES["terminated"]))
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))


def _dispatch(name: str, settings: dict[str, Any]) -> int:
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
