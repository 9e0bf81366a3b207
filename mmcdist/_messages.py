"""Phrases that many messages share."""

import difflib
import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_AS_FLAGS = ContextVar("as_flags", default=False)


@contextmanager
def on_command_line() -> Iterator[None]:
    """Have remedies name flags, and not Python's arguments."""
    token = _AS_FLAGS.set(True)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


def either(in_python: str, on_the_command_line: str) -> str:
    """Choose the words that suit the user."""
    return on_the_command_line if _AS_FLAGS.get() else in_python


def setting(name: str, value: Any = None) -> str:
    """Write a setting as the user would type it: "--id-column gene" or "id_column='gene'"."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return either(name, flag)
    words = [f"{k}={v}" for k, v in value.items()] if isinstance(value, Mapping) else [str(value)]
    return either(f"{name}={value!r}", " ".join(f"{flag} {shlex.quote(word)}" for word in words))


def listed(names: Iterable[Any], most: int = 8, *, quoted: bool = False) -> str:
    """List the first few names, and count the rest. Quotes show a file's stray spaces."""
    every = [repr(str(name)[:60]) if quoted else str(name) for name in names]
    more = f" and {len(every) - most:,} more" * (len(every) > most)
    return ", ".join(every[:most]) + more if every else "none"


def counted(count: int, singular: str, plural: str = "") -> str:
    """Write "1 sample" or "1,200 samples"."""
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def did_you_mean(given: Any, options: Iterable[str]) -> str:
    """Suggest the closest option, as a sentence after a space, if any is close."""
    spelt = {option.lower(): option for option in options}
    close = difflib.get_close_matches(str(given).lower(), list(spelt), n=1)
    return f" Did you mean {spelt[close[0]]!r}?" if close else ""


def hypothesis_name(labels: Any, row: int) -> str:
    """Name a hypothesis by its label, if it has one, and its row."""
    if labels is None:
        return f"hypothesis {row}"
    return f"hypothesis {str(labels[row])!r} (row {row}, from 0)"
