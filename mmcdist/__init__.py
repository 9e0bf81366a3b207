"""Multiple permutation and bootstrap tests whose discoveries don't change with the seed.

Build a test, such as `TwoSample`, and pass it to `run`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mmcdist._designs import registry as _registry
from mmcdist._version import __version__ as __version__

if TYPE_CHECKING:
    from mmcdist._controller import Batch as Batch
    from mmcdist._controller import Controller as Controller
    from mmcdist._designs.adjacency import grid_adjacency as grid_adjacency
    from mmcdist._designs.bernoulli import Bernoulli as Bernoulli
    from mmcdist._designs.bootstrap import Bootstrap as Bootstrap
    from mmcdist._designs.cis_qtl import CisQTL as CisQTL
    from mmcdist._designs.cluster_mass import ClusterMass as ClusterMass
    from mmcdist._designs.contrasts import Contrasts as Contrasts
    from mmcdist._designs.correlation import Correlation as Correlation
    from mmcdist._designs.custom import Custom as Custom
    from mmcdist._designs.gene_sets import GeneSets as GeneSets
    from mmcdist._designs.joint import Joint as Joint
    from mmcdist._designs.k_sample import KSample as KSample
    from mmcdist._designs.linear_model import LinearModel as LinearModel
    from mmcdist._designs.local_moran import LocalMoran as LocalMoran
    from mmcdist._designs.one_sample import OneSample as OneSample
    from mmcdist._designs.paired import Paired as Paired
    from mmcdist._designs.tfce import TFCE as TFCE
    from mmcdist._designs.two_sample import TwoSample as TwoSample
    from mmcdist._errors import CheckpointError as CheckpointError
    from mmcdist._errors import ClusterError as ClusterError
    from mmcdist._errors import Error as Error
    from mmcdist._errors import InputError as InputError
    from mmcdist._errors import MissingExtraError as MissingExtraError
    from mmcdist._errors import RunWarning as RunWarning
    from mmcdist._errors import SamplerError as SamplerError
    from mmcdist._examples import load_golub as load_golub
    from mmcdist._io.images import read_images as read_images
    from mmcdist._report.effect_plot import plot_effects as plot_effects
    from mmcdist._report.enrichment_plot import plot_enrichment as plot_enrichment
    from mmcdist._report.interval_plot import plot_intervals as plot_intervals
    from mmcdist._report.page import write_report as write_report
    from mmcdist._report.progress_plot import plot_progress as plot_progress
    from mmcdist._report.result_images import to_images as to_images
    from mmcdist._report.results_file import write_results as write_results
    from mmcdist._report.scanpy_keys import to_scanpy as to_scanpy
    from mmcdist._results.result import Result as Result
    from mmcdist._run.api import load as load
    from mmcdist._run.api import resume as resume
    from mmcdist._run.api import run as run
    from mmcdist._run.baselines import BaselineResult as BaselineResult
    from mmcdist._run.baselines import mcfdr as mcfdr
    from mmcdist._run.baselines import naive as naive
    from mmcdist._run.jobs import Job as Job
    from mmcdist._run.jobs import attach as attach
    from mmcdist._run.jobs import list_jobs as list_jobs
    from mmcdist._run.jobs import submit as submit
    from mmcdist._run.status import Status as Status

# Each name is imported when it is first used, which keeps `import mmcdist` quick.
_EXPORTS = {
    "_controller": ["Batch", "Controller"],
    "_designs.adjacency": ["grid_adjacency"],
    "_report.enrichment_plot": ["plot_enrichment"],
    "_errors": [
        "CheckpointError",
        "ClusterError",
        "Error",
        "InputError",
        "MissingExtraError",
        "RunWarning",
        "SamplerError",
    ],
    "_examples": ["load_golub"],
    "_io.images": ["read_images"],
    "_report.result_images": ["to_images"],
    "_report.effect_plot": ["plot_effects"],
    "_report.interval_plot": ["plot_intervals"],
    "_report.page": ["write_report"],
    "_report.progress_plot": ["plot_progress"],
    "_report.results_file": ["write_results"],
    "_report.scanpy_keys": ["to_scanpy"],
    "_results.result": ["Result"],
    "_run.baselines": ["BaselineResult", "mcfdr", "naive"],
    "_run.api": ["load", "resume", "run"],
    "_run.jobs": ["Job", "attach", "list_jobs", "submit"],
    "_run.status": ["Status"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
for _path in _registry.EVERY.values():
    _module, _name = _path.split(".")
    _HOMES[_name] = f"_designs.{_module}"
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mmcdist' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mmcdist.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
