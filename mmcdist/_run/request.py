"""What a user asked for, checked before anything is opened or sampled."""

import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from mmcdist import _checks, _defaults
from mmcdist._core.settings import Settings, StoppingRules
from mmcdist._designs.design import Test, checked_test
from mmcdist._designs.family_wise import chosen_procedure
from mmcdist._errors import InputError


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

    test: Test | None
    settings: Settings | None
    procedure: Callable[..., Any] | None
    rules: dict[str, Any]
    checkpoint: Path | None
    checkpoint_interval: float
    moved_to: tuple[Path, ...] = ()  # the new paths of the matrix and the genotypes

    @classmethod
    def new(cls, test: Any, *, checkpoint: Any, checkpoint_interval: float, **options: Any) -> Self:
        """Check the arguments of `run`. The options are its settings and its stopping rules."""
        names = [rule.name for rule in fields(StoppingRules) if rule.name in options]
        rules = {name: options.pop(name) for name in names}
        _check_rules(rules, options["procedure"])
        options["procedure"] = chosen_procedure(
            checked_test(test), options["procedure"], options["alpha"]
        )
        return cls(
            test,
            Settings.checked(**options),
            options["procedure"] if callable(options["procedure"]) else None,
            rules,
            None if checkpoint is None else checkpoint_path(checkpoint),
            _checked_interval(checkpoint_interval),
        )

    @classmethod
    def resumed(
        cls,
        checkpoint: Any,
        test: Any,
        *,
        procedure: Any,
        data: Any,
        checkpoint_interval: float,
        **rules: Any,
    ) -> Self:
        """Check the arguments of `resume`."""
        if isinstance(rules["precision"], str) and rules["precision"] == "stored":
            del rules["precision"]
        if procedure is not None and not callable(procedure):
            raise InputError(
                "resume takes a procedure only to be handed your own function again. "
                "For another procedure, begin a new run."
            )
        _check_rules(rules, procedure)
        return cls(
            None if test is None else checked_test(test),
            None,
            procedure,
            rules,
            checkpoint_path(checkpoint),
            _checked_interval(checkpoint_interval),
            () if data is None else _checked_paths(data, test),
        )


def _checked_paths(data: Any, test: Any) -> tuple[Path, ...]:
    paths = data if isinstance(data, list | tuple) else [data]
    if test is not None or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError(
            "data must be the new path of the run's matrix or genotypes. If you have the matrix "
            "itself, pass its test as test= instead."
        )
    return tuple(Path(path).expanduser().absolute() for path in paths)


def _check_rules(rules: dict[str, Any], procedure: Any) -> None:
    if StoppingRules.default(1).updated(**rules).margin and callable(procedure):
        raise InputError(
            "A margin is one of adjusted p-values, which a procedure of your own doesn't give. "
            "Stop by max_undecided or max_samples instead."
        )


def _checked_interval(seconds: float) -> float:
    return _checks.number("checkpoint_interval", seconds, least=0, unbounded=True)


def check_method(given: dict[str, Any]) -> None:
    """Refuse a mistake in any of the settings that are given, before there is a test."""
    usual: dict[str, Any] = {
        "procedure": _defaults.PROCEDURE,
        "alpha": _defaults.ALPHA,
        "epsilon": _defaults.EPSILON,
    }
    usual |= {"first_batch": _defaults.FIRST_BATCH, "growth": _defaults.GROWTH, "r": _defaults.R}
    Settings.checked(**usual | given)
