"""Asks a queue which of the user's jobs it holds, and which of those will never start."""

import getpass
import os
import re
import subprocess

_COMMANDS = {
    "slurm": ["squeue", "--noheader", "--all", "--format=%i", "--user"],
    "pbs": ["qstat", "-u"],
    "sge": ["qstat", "-u"],
    "lsf": ["bjobs", "-w", "-u"],
    "htcondor": ["condor_q", "-af:j", "JobStatus", "HoldReasonCode", "HoldReason", "-submitter"],
}
_HELD = "5"
_PASSING_HOLDS = ("1", "15", "16")  # by the user, from the start on request, and while spooling


def listed_jobs(system: str) -> dict[str, str | None] | None:
    """Give each unfinished job's id and why it is stuck, if it is; or None for no answer."""
    # Variables such as SQUEUE_STATES would hide jobs, which we would then take for ended.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
    try:
        listing = subprocess.run(
            [*_COMMANDS[system], getpass.getuser()],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=20,
            check=False,
            env=environment,
        )
    except (OSError, KeyError, subprocess.TimeoutExpired):
        return None
    if listing.returncode and "No unfinished job" not in listing.stderr:  # LSF's empty list.
        return None
    job_id = r"\d+\.\d+" if system == "htcondor" else r"\d+"
    lines = re.findall(rf"^\s*({job_id})(.*)", listing.stdout, re.MULTILINE)
    return {job: _why_stuck(system, job, rest.split()) for job, rest in lines}


def _why_stuck(system: str, job: str, words: list[str]) -> str | None:
    if system == "htcondor" and words[:1] == [_HELD] and words[1] not in _PASSING_HOLDS:
        return f"HTCondor held job {job}: {' '.join(words[2:])}"
    # After the id come the priority, the name, the user and the state.
    if system == "sge" and len(words) > 3 and words[3].startswith("E"):
        return f"job {job} went into the error state {words[3]}, as for a missing log folder"
    return None
