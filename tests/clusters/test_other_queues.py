"""Queues that can't be installed here, with scripts that answer as their manuals say."""

import os

import pytest

from mmcdist import ClusterError
from mmcdist._clusters import failure, jobqueue

SGE_ERROR = """job-ID  prior   name       user         state submit/start at     queue   slots
------------------------------------------------------------------------------
     17 0.55500 dask-worke someone      Eqw   01/02/2026 10:00:00             1"""
QUEUES = {
    "htcondor": (
        {
            "condor_submit": "echo '1 job(s) submitted to cluster 17.'",
            "condor_q": "echo '17.0 5 13 Transfer input files failure'",
            "condor_rm": "true",
        },
        "HTCondor held job 17.0: Transfer input files failure",
    ),
    "sge": (
        {"qsub": "echo 17", "qstat": f"echo '{SGE_ERROR}'", "qdel": "true"},
        "job 17 went into the error state Eqw",
    ),
    "lsf": (
        {"bsub": "echo 'short: No such queue.' >&2; exit 255", "bkill": "true"},
        "short: No such queue",
    ),
}


@pytest.mark.parametrize("system", QUEUES)
def test_jobs_that_will_never_start_end_the_run_with_the_reason(
    system, tmp_path, monkeypatch, until
):
    commands, reason = QUEUES[system]
    for name, body in commands.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o700)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    table = {"type": system, "jobs": 1, "cores": 1, "memory": "1GB", "interface": "lo"}
    table |= {"shared_temp_directory": str(tmp_path)}
    table |= {"htcondor": {"disk": "1GB"}, "lsf": {"use_stdin": True}}.get(system, {})
    try:
        with jobqueue(table) as client:
            until(lambda: failure(client))
            said = failure(client)
    except ClusterError as error:
        said = str(error)
    assert reason in said
