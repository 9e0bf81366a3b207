"""A test's input in a plain, canonical form, which a checkpoint can hold without pickling."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mmcdist._arrays import Array


@dataclass(frozen=True)
class Recipe:
    """All that a test is built from."""

    kind: str
    options: dict[str, Any]  # JSON values
    arrays: dict[str, Array]
    labels: Array | None
    function: Callable[..., Any] | None = None  # a user's code, which is never stored
