"""Multiple permutation and bootstrap tests whose discoveries don't change with the seed.

Build a test, such as `TwoSample`, and pass it to `run`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mmcdist._version import __version__ as __version__

if TYPE_CHECKING:
    from mmcdist._controller import Batch as Batch
    from mmcdist._controller import Controller as Controller
    from mmcdist._designs.by_bootstrap import Bootstrap as Bootstrap
    from mmcdist._designs.by_shuffle import Correlation as Correlation
    from mmcdist._designs.by_shuffle import KSample as KSample
    from mmcdist._designs.by_shuffle import TwoSample as TwoSample
    from mmcdist._designs.by_sign import OneSample as OneSample
    from mmcdist._designs.by_sign import Paired as Paired
    from mmcdist._designs.given import Bernoulli as Bernoulli
    from mmcdist._designs.given import Custom as Custom
    from mmcdist._errors import CheckpointError as CheckpointError
    from mmcdist._errors import ClusterError as ClusterError
    from mmcdist._errors import Error as Error
    from mmcdist._errors import InputError as InputError
    from mmcdist._errors import RunWarning as RunWarning
    from mmcdist._errors import SamplerError as SamplerError
    from mmcdist._examples import load_golub as load_golub
    from mmcdist._report.effects import plot_effects as plot_effects
    from mmcdist._report.intervals import plot_intervals as plot_intervals
    from mmcdist._report.page import write_report as write_report
    from mmcdist._report.progress import plot_progress as plot_progress
    from mmcdist._results.result import Result as Result
    from mmcdist._run.baselines import BaselineResult as BaselineResult
    from mmcdist._run.baselines import mcfdr as mcfdr
    from mmcdist._run.baselines import naive as naive
    from mmcdist._run.blocking import load as load
    from mmcdist._run.blocking import resume as resume
    from mmcdist._run.blocking import run as run
    from mmcdist._run.jobs import Job as Job
    from mmcdist._run.jobs import attach as attach
    from mmcdist._run.jobs import list_jobs as list_jobs
    from mmcdist._run.jobs import submit as submit
    from mmcdist._run.status import Status as Status

# Each name is imported when it is first used, which keeps `import mmcdist` quick.
_EXPORTS = {
    "_controller": ["Batch", "Controller"],
    "_designs.by_bootstrap": ["Bootstrap"],
    "_designs.by_shuffle": ["Correlation", "KSample", "TwoSample"],
    "_designs.by_sign": ["OneSample", "Paired"],
    "_designs.given": ["Bernoulli", "Custom"],
    "_errors": [
        "CheckpointError",
        "ClusterError",
        "Error",
        "InputError",
        "RunWarning",
        "SamplerError",
    ],
    "_examples": ["load_golub"],
    "_report.effects": ["plot_effects"],
    "_report.intervals": ["plot_intervals"],
    "_report.page": ["write_report"],
    "_report.progress": ["plot_progress"],
    "_results.result": ["Result"],
    "_run.baselines": ["BaselineResult", "mcfdr", "naive"],
    "_run.blocking": ["load", "resume", "run"],
    "_run.jobs": ["Job", "attach", "list_jobs", "submit"],
    "_run.status": ["Status"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mmcdist' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mmcdist.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
