"""Errors and warnings. Each message names the cause and the remedy."""

import importlib
from collections.abc import Iterator
from types import ModuleType


class Error(Exception):
    """Base of every error that mmcdist raises on purpose."""


class InputError(Error, ValueError):
    """The data, a file or a setting can't be used."""


class SourceError(InputError):
    """A matrix's file can't be read, or is no longer what it was."""


class SamplerError(Error, RuntimeError):
    """A sampler raised an exception or returned impossible counts."""


class CheckpointError(Error, RuntimeError):
    """A checkpoint can't be opened, continued or written."""


class ClusterError(Error, RuntimeError):
    """A cluster can't be started or reached, or can't run the tasks."""


class MissingExtraError(Error, ImportError):
    """An optional dependency is not installed."""


class RunWarning(UserWarning):
    """Something that the user should know about a run, which goes on."""


def causes(error: BaseException) -> Iterator[BaseException]:
    """Give an error, and those that led to it."""
    seen: set[int] = set()
    link: BaseException | None = error
    while link is not None and id(link) not in seen:
        seen.add(id(link))
        yield link
        link = link.__cause__ or link.__context__


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("_", "-")
        raise MissingExtraError(
            f"{purpose} needs {package}, which can't be imported ({error}). Install it with "
            f"`pip install {package}`, or install mmcdist with its [{extra}] extra."
        ) from error
