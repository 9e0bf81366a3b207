"""Phrases that many messages share."""

import difflib
from collections.abc import Iterable
from typing import Any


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
    close = difflib.get_close_matches(str(given).lower(), list(options), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def hypothesis_name(labels: Any, row: int) -> str:
    """Name a hypothesis by its label, if it has one, and its row."""
    if labels is None:
        return f"hypothesis {row}"
    return f"hypothesis {str(labels[row])!r} (row {row}, from 0)"
