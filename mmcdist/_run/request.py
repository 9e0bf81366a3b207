"""What a user asked for, checked before anything is opened or sampled."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from mmcdist import _checks
from mmcdist._core.settings import Settings, StoppingRules
from mmcdist._designs.base import built_from
from mmcdist._designs.build import Built
from mmcdist._errors import InputError

_RULES = ("max_undecided", "max_samples", "max_rounds", "max_seconds")
_SETTINGS = ("procedure", "alpha", "epsilon", "first_batch", "growth", "r", "seed", "shortcuts")


def checkpoint_path(checkpoint: Any) -> Path:
    """Accept a path on a file system."""
    if not isinstance(checkpoint, str | os.PathLike) or "://" in str(checkpoint) or not checkpoint:
        raise InputError(
            f"checkpoint must be a path on a file system, such as 'run.zarr', not {checkpoint!r}. "
            "It relies on renames and locks, which an object store lacks."
        )
    return Path(checkpoint).expanduser().absolute()


@dataclass(frozen=True)
class Request:
    """A run to begin or continue. Whatever is None comes from the checkpoint."""

    built: Built | None
    settings: Settings | None
    procedure: Callable[..., Any] | None
    rules: dict[str, float | None]
    checkpoint: Path | None
    checkpoint_interval: float

    @classmethod
    def from_arguments(cls, given: dict[str, Any]) -> Self:
        """Check the arguments of `run` or of `resume`."""
        beginning = "alpha" in given
        rules = {name: given[name] for name in _RULES}
        StoppingRules.default(1).updated(**rules)
        procedure, test, checkpoint = given["procedure"], given["test"], given["checkpoint"]
        if not beginning and procedure is not None and not callable(procedure):
            raise InputError(
                "resume takes a procedure only to be handed your own function again. "
                "For another procedure, begin a new run."
            )
        return cls(
            built_from(test) if beginning or test is not None else None,
            Settings.checked(*(given[name] for name in _SETTINGS)) if beginning else None,
            procedure if callable(procedure) else None,
            rules,
            None if beginning and checkpoint is None else checkpoint_path(checkpoint),
            _checks.number(
                "checkpoint_interval", given["checkpoint_interval"], least=0, unbounded=True
            ),
        )
