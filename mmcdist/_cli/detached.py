"""The commands for runs that live in a scheduler."""

import json
import sys
from dataclasses import asdict
from typing import Any

import mmcdist
from mmcdist._cli import output
from mmcdist._cli.cluster import open_cluster
from mmcdist._cli.run_commands import choose_out, conclude
from mmcdist._errors import InputError


def status(settings: dict[str, Any]) -> int:
    """Show one run, or list them all."""
    with open_cluster(settings) as client:
        if "source" not in settings:
            facts = [_facts(job) for job in mmcdist.list_jobs(client)]
            lines = [_line(one) for one in facts] or ["This scheduler has no runs."]
            print(json.dumps(facts, indent=2) if "json" in settings else "\n".join(lines))
            return 0
        job = mmcdist.attach(client, settings["source"])
        if "json" in settings:
            print(json.dumps(_facts(job), indent=2))
        else:
            running = job.status().stop_reason == "unfinished"
            output.say(str(job.snapshot() if running else job.result()).splitlines())
    return 0


def _facts(job: Any) -> dict[str, Any]:
    return {
        "id": job.id,
        "checkpoint": job.checkpoint and str(job.checkpoint),
        **asdict(job.status()),
    }


def _line(facts: dict[str, Any]) -> str:
    state = "running" if facts["stop_reason"] == "unfinished" else facts["stop_reason"]
    sets = "{rejected:,} rejected, {not_rejected:,} not rejected, {undecided:,} undecided"
    return (
        f"{facts['id']}  {state:<13}  {sets.format(**facts)}  {facts['checkpoint'] or ''}".strip()
    )


def finish(settings: dict[str, Any], *, stop: bool) -> int:
    """Wait for a run or stop it, and write its results."""
    if "scheduler" not in settings:
        raise InputError("Give --scheduler, the address that the run was started with.")
    with open_cluster(settings) as client:
        job = mmcdist.attach(client, settings["source"])
        settings["checkpoint"] = job.checkpoint
        choose_out(settings, job.checkpoint or job.id)
        try:
            result = job.stop() if stop else job.result(progress=True)
        except KeyboardInterrupt:
            output.say([f"No longer waiting. `mmcdist stop` ends run {job.id}."], sys.stderr)
            return output.EXIT_CODES["interrupted"]
        code = conclude(result, settings)
    return 0 if stop else code
