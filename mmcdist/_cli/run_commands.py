"""The commands `run` and `resume`, and the end of `follow` and `stop`."""

import contextlib
import signal
import sys
import warnings
from pathlib import Path
from typing import Any

import mmcdist
from mmcdist._cli import options, output
from mmcdist._cli.cluster import check_place, open_cluster, watching
from mmcdist._cli.config import overridden, read_config
from mmcdist._cli.design_flags import make_test
from mmcdist._cli.rescue import write_or_rescue
from mmcdist._data.geometry import Geometry
from mmcdist._errors import InputError
from mmcdist._files import check_temporary_folder, is_stream
from mmcdist._io import check_writable
from mmcdist._io.formats.image_files import is_image
from mmcdist._messages import listed
from mmcdist._report.result_images import files_for
from mmcdist._report.results_file import check_results_path
from mmcdist._run.precompile import precompiling
from mmcdist._run.preparation import Preparer, check_worker_memory
from mmcdist._run.request import check_method

_ROOM_FOR_DASK = 2**16  # bytes, for credentials, job scripts and locks


def run(flags: dict[str, Any]) -> int:
    """Start an analysis, or continue the same one."""
    source = Path(flags["source"])
    if source.suffix.lower() == ".toml":
        settings = overridden(read_config(source), flags) | {"config": source}
        if "data" not in settings:
            raise InputError(f'{source} names no matrix. Add a line like data = "expression.csv".')
    else:
        settings = flags | {"data": source}
    if strays := [x for x in flags.get("more_images", []) if not (x.exists() and is_image(source))]:
        raise InputError(
            f"DATA is one file, or several images, so {str(strays[0])!r} is out of place. Put "
            "quotes around a value that has spaces."
        )
    _prepare(settings)
    # Mistakes in the method show before a large file is read.
    method = options.chosen(settings, options.METHOD)
    check_method(method)
    test, notes = make_test(settings)
    check_results_path(settings["out"], test._spec.options["m"], Geometry.among(test._spec.arrays))
    output.say(notes, sys.stderr)
    is_local = method.get("shortcuts", True) and not {"scheduler", "cluster"} & settings.keys()
    with precompiling(test) if is_local else contextlib.nullcontext():
        return _launch(test, method | options.chosen(settings, [options.CHECKPOINT]), settings)


def resume(flags: dict[str, Any]) -> int:
    """Continue from a checkpoint."""
    config = read_config(flags["config"]) if "config" in flags else {}
    wanted = ["cluster", *(one.name for one in options.CLUSTER)]
    settings = overridden({name: config[name] for name in wanted if name in config}, flags)
    settings["checkpoint"] = Path(flags["source"])
    _prepare(settings)
    with warnings.catch_warnings(action="ignore"):  # resuming gives them again
        known = mmcdist.load(settings["checkpoint"])._description  # before a cluster is started
    check_results_path(settings["out"], known.m, Geometry.among(known.details))
    return _launch(settings["checkpoint"], options.chosen(settings, [options.MOVED]), settings)


def _prepare(settings: dict[str, Any]) -> None:
    check_place(settings)
    if settings.keys() & {"workers", "cluster"}:  # Dask may hang if it has no room
        check_temporary_folder(_ROOM_FOR_DASK, "Starting workers")
    choose_out(settings, settings.get("checkpoint", settings["source"]))


def choose_out(settings: dict[str, Any], namesake: Any) -> None:
    """Settle where the results go, and check that they can."""
    out = settings.setdefault("out", output.default_out(namesake, "-results.csv"))
    named = map(
        settings.get,
        (
            "data",
            "design",
            "sets",
            "neighbors",
            "mask",
            "mesh",
            "genotypes",
            "checkpoint",
            "config",
        ),
    )
    inputs = [*named, *settings.get("samples", []), *settings.get("more_images", [])]
    files = files_for(out)
    inputs += settings.get("covariates", []) if "genotypes" in settings else []
    for file in files.values() or [out]:
        output.check_out(file, inputs)
    check_writable(files.get("table", out))


def _launch(source: Any, arguments: dict[str, Any], settings: dict[str, Any]) -> int:
    arguments |= options.chosen(settings, [*options.STOPPING, options.INTERVAL])
    if "cluster" in settings and not isinstance(source, Path):
        from mmcdist._clusters import worker_memory

        check_worker_memory(
            source, worker_memory(settings["cluster"])
        )  # before any wait in a queue
    if "dry_run" in settings:
        if not isinstance(source, Path):
            if not source._spec.lazy_parts:
                Preparer().design_of(source)
            output.say(source._understood(), sys.stderr)
        if "cluster" in settings:
            from mmcdist._clusters import job_script

            print(job_script(settings["cluster"]))
        output.say([f"Checked {source}. Nothing was run."], sys.stderr)
        return 0
    with open_cluster(settings) as client:
        if "detach" in settings:
            return _detach(mmcdist.submit(source, client=client, **arguments), settings)
        start = mmcdist.resume if isinstance(source, Path) else mmcdist.run
        with watching(client, quiet="quiet" in settings) as watch:
            result = start(source, client=client, progress=watch, **arguments)
        return conclude(result, settings)


def _place_flags(settings: dict[str, Any]) -> list[Any]:
    given = options.chosen(settings, options.CLUSTER)
    given |= {"config": settings["config"]} if "cluster" in settings else {}
    return [word for name, value in given.items() for word in (options.flag(name), value)]


def _detach(job: Any, settings: dict[str, Any]) -> int:
    print(job.id, flush=True)
    place, out = _place_flags(settings), ["--out", settings["out"]]
    lines = [
        "The run goes on in the scheduler. To look at it, wait for its results, or stop it:",
        output.command("status", job.id, *place),
        output.command("follow", job.id, *place, *out),
        output.command("stop", job.id, *place, *out),
    ]
    if not job.checkpoint:
        lines.append("It has no --checkpoint, so it ends if the scheduler does.")
    output.say(lines, sys.stderr)
    return 0


def conclude(result: Any, settings: dict[str, Any]) -> int:
    """Write the results and the closing summary, and give the exit code."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # we are on our way out, with results to save
    out, checkpoint = settings["out"], settings.get("checkpoint")
    checkpoint = checkpoint if result._versions else None  # a run that never began has none
    stream = sys.stderr if is_stream(out) else sys.stdout
    try:
        write_or_rescue(result, out, checkpoint)
    finally:
        output.say(str(result).splitlines(), stream)
    kept = f", and the checkpoint in {checkpoint}" if checkpoint else ""
    onward = output.how_to_go_on(result, checkpoint, [*_place_flags(settings), "--out", out])
    output.say(
        [f"The results are in {listed(files_for(out).values() or [out])}{kept}.", *onward], stream
    )
    return output.EXIT_CODES.get(result.stop_reason, 0)
