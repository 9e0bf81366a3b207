"""Check a [cluster] table, and turn it into dask-jobqueue's options."""

import importlib
import inspect
import re
import shlex
import signal
import socket
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.config
from distributed import Adaptive, Scheduler, SpecCluster

from mmcdist._clusters.servers import ONE_THREAD, PrivateWorker
from mmcdist._errors import InputError, import_extra
from mmcdist._messages import did_you_mean

_JOBS = {
    "slurm": "SLURMJob",
    "pbs": "PBSJob",
    "sge": "SGEJob",
    "lsf": "LSFJob",
    "htcondor": "HTCondorJob",
}
_OURS = {"type", "jobs", "adapt", "scheduler_options", "shared_temp_directory"}
_RESERVED = {"self", "scheduler", "name", "security", "protocol", "cluster", "Adaptive", "loop"}
_RESERVED |= {"dashboard", "dashboard_address", "jupyter", "worker_key"}
_RENAMED = {"extra", "env_extra", "job_extra", "header_skip"}
_LISTS = {"job_script_prologue", "worker_extra_args", "job_directives_skip"}
_LISTS |= {"job_extra_directives", "submit_command_extra", "cancel_command_extra"}
# Each queue system has its own quoting rules for directives, so other options must be plain words.
_ANY_LINE = _LISTS | {"memory", "disk", "shebang", "resource_spec", "python", "local_directory"}


@dataclass(frozen=True)
class QueueConfig:
    """A checked [cluster] table."""

    system: str
    job_class: Any
    job_options: dict[str, Any]
    scheduler_options: dict[str, Any]
    adapt: dict[str, Any]
    shared_folder: Path | None


def read_queue_config(table: Mapping[str, Any]) -> QueueConfig:
    """Check `table`, and add what every mmcdist worker needs."""
    system = table.get("type")
    if not isinstance(system, str) or system not in _JOBS:
        raise InputError(f"[cluster] needs a type, one of {', '.join(_JOBS)}; it has {system!r}.")
    package = _import_jobqueue()
    job_class = getattr(importlib.import_module(f"dask_jobqueue.{system}"), _JOBS[system])
    _check_names(table, _OURS | _parameters(job_class, package.core.Job), "[cluster]")
    options = {key: value for key, value in table.items() if key not in _OURS}
    for key, value in options.items():
        _check_text(key, value, system)

    def setting(key: str) -> Any:
        """Look in the table, then in Dask's own configuration, as dask-jobqueue does."""
        section = table.get("config_name", system)
        return table.get(key, dask.config.get(f"jobqueue.{section}.{key}", None))

    for key in ("cores", "memory", *(["disk"] if system == "htcondor" else [])):
        if setting(key) is None:
            raise InputError(f"[cluster] needs `{key}`, the amount that each job asks for.")
    cores = _count(setting("cores"), "cores")
    if setting("processes") is not None and _count(setting("processes"), "processes") > cores:
        raise InputError("[cluster] has more processes than cores. Each process needs a core.")

    options["python"] = setting("python") or sys.executable
    for key in options.keys() & {"python", "local_directory"}:
        words = options[key] if isinstance(options[key], list) else [options[key]]
        options[key] = " ".join(quote(word, system) for word in words)
    options["worker_extra_args"] = [
        *("--worker-class", f"{PrivateWorker.__module__}.{PrivateWorker.__name__}"),
        "--no-dashboard",
        *_lifetime(setting("walltime"), system),
        *(quote(word, system) for word in setting("worker_extra_args") or []),
    ]
    options["job_script_prologue"] = [
        "export " + " ".join(f"{name}={count}" for name, count in ONE_THREAD.items()),
        *(setting("job_script_prologue") or []),
    ]
    options["job_extra_directives"] = directives = setting("job_extra_directives") or []
    if system == "sge" and not any(line.startswith("-S") for line in directives):
        options["job_extra_directives"] = ["-S /bin/bash", *directives]  # SGE ignores the shebang.
    if logs := setting("log_directory"):
        options["log_directory"] = str(Path(str(logs)).expanduser())

    scheduler = setting("scheduler_options") or {}
    _check_names(scheduler, _parameters(Scheduler), "[cluster] scheduler_options")
    if not (setting("interface") or scheduler.keys() & {"host", "interface"}):
        scheduler = {"host": socket.gethostname(), **scheduler}

    shared = setting("shared_temp_directory")
    if shared is None and system in ("sge", "lsf"):  # They may show job scripts to other users.
        shared = "~"
    folder = Path(str(shared)).expanduser().absolute() if shared else None
    return QueueConfig(system, job_class, options, dict(scheduler), _scaling(table), folder)


def quote(text: object, system: str) -> str:
    """Make `text` one word of a job's shell command."""
    word = shlex.quote(str(text))
    return word.replace("$", "$(DOLLAR)") if system == "htcondor" else word


def _import_jobqueue() -> Any:
    # Importing dask-jobqueue makes Ctrl-C exit at once, with no checkpoint and status 0.
    handler = signal.getsignal(signal.SIGINT)
    try:
        return import_extra("dask_jobqueue", extra="jobqueue", purpose="A [cluster] table")
    finally:
        if signal.getsignal(signal.SIGINT) is not handler:
            signal.signal(signal.SIGINT, handler)


def _scaling(table: Mapping[str, Any]) -> dict[str, Any]:
    if ("jobs" in table) == ("adapt" in table):
        raise InputError(
            "[cluster] needs either `jobs = N` or `adapt = {minimum_jobs = M, maximum_jobs = N}`."
        )
    if "jobs" in table:
        return dict.fromkeys(["minimum_jobs", "maximum_jobs"], _count(table["jobs"], "jobs"))
    adapt = table["adapt"]
    known = {"minimum_jobs", "maximum_jobs"} | _parameters(Adaptive, SpecCluster.adapt)
    _check_names(adapt, known, "[cluster] adapt")
    if not any(key.startswith("maximum") for key in adapt):
        raise InputError("[cluster] adapt needs `maximum_jobs`, or it could flood the queue.")
    least = _count(adapt.get("minimum_jobs", 0), "adapt.minimum_jobs", least=0)
    if "maximum_jobs" in adapt:
        _count(adapt["maximum_jobs"], "adapt.maximum_jobs", least=max(least, 1))
    return dict(adapt)


def _lifetime(walltime: object, system: str) -> list[str]:
    """Return the arguments that retire a worker shortly before its job's walltime."""
    if walltime is None or str(walltime).lower() in ("unlimited", "infinite"):
        return []
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(walltime))
    if not match:
        example = "02:00" if system == "lsf" else "02:00:00"
        raise InputError(f'[cluster] walltime is {walltime!r}. Write two hours as "{example}".')
    days, fields = match[1], [int(field) for field in match[2].split(":")]
    if days or len(fields) == 3:
        units = [3600, 60, 1]
    elif system == "lsf":
        units = [3600, 60][-len(fields) :]
    else:
        units = [60, 1] if system == "slurm" else [60, 1][-len(fields) :]
    seconds = 86400 * int(days or 0) + sum(n * unit for n, unit in zip(fields, units, strict=False))
    margin = min(seconds // 4, 300)
    arguments = ["--lifetime", f"{seconds - margin}s", "--lifetime-stagger", f"{margin // 4}s"]
    return arguments if seconds else []


def _parameters(*functions: Any) -> set[str]:
    parameters = (p for f in functions for p in inspect.signature(f).parameters.values())
    return {p.name for p in parameters if p.default is not p.empty} - _RESERVED - _RENAMED


def _check_names(table: object, known: Collection[str], where: str) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"{where} is {table!r}. Write it as a table: {{key = value}}.")
    for key in table:
        if key not in known:
            hint = (
                did_you_mean(key, known).strip().replace("'", "`")
                or f"It takes {', '.join(sorted(known))}."
            )
            raise InputError(f"{where} has no option `{key}`. {hint}")


def _check_text(key: str, value: Any, system: str) -> None:
    """Refuse text that would turn into a directive or a command in the job script."""
    if key == "job_extra_directives" and system == "htcondor":
        if not isinstance(value, Mapping):
            raise InputError(f"[cluster] {key} must be a table for HTCondor: {{key = value}}.")
        value = [f"{name} = {setting}" for name, setting in value.items()]
    if key in _LISTS and not (isinstance(value, list) and all(isinstance(v, str) for v in value)):
        raise InputError(f'[cluster] {key} is {value!r}. Write it as a list of strings: ["..."].')
    if key == "job_script_prologue":
        return
    for text in map(str, value if isinstance(value, list) and key in _ANY_LINE else [value]):
        if not text.isprintable():
            raise InputError(f"[cluster] {key} is {text!r}. Remove the line break or control code.")
        if key not in _ANY_LINE and not re.fullmatch(r"[\w.,:/@%+=~][\w.,:/@%+=~-]*", text):
            raise InputError(
                f"[cluster] {key} is {text!r}, which a job script can't hold as plain text. "
                "Use only letters, digits and _.,:/@%+=~- (and no leading -)."
            )


def _count(value: object, name: str, least: int = 1) -> int:
    if type(value) is not int or value < least:
        raise InputError(f"[cluster] {name} is {value!r}. Give a whole number, {least} or more.")
    return value
