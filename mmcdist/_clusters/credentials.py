"""Get TLS credentials to a queue's workers without showing them to other users."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distributed import Security

from mmcdist._clusters.queue_config import QueueConfig, quote
from mmcdist._errors import InputError

_VARIABLE = "DASK_DISTRIBUTED__COMM__TLS__"


@contextmanager
def job_options(table: QueueConfig, security: Security | None) -> Iterator[dict[str, Any]]:
    """Yield the jobs' options with the credentials added, or with placeholders for None."""
    key, certificate = "<private key>", "<certificate>"
    if security:
        pem = security.get_tls_config_for_role("worker")
        key, certificate = pem["key"], pem["cert"]
    if table.system != "htcondor" and not table.shared_folder:
        yield _in_script(table, key, certificate)
    elif not security:
        yield _in_file(table, (table.shared_folder or Path(tempfile.gettempdir())) / "<key>.pem")
    else:
        with _private_file(table.shared_folder) as file:
            file.write(key + certificate)
            file.flush()
            yield _in_file(table, Path(file.name))


def _in_script(table: QueueConfig, key: str, certificate: str) -> dict[str, Any]:
    # `export` is built into the shell, so the key is in no process's command line.
    options = table.job_options
    lines = [
        "{ set +vx; } 2>/dev/null",  # A prologue's tracing would copy the key to the log.
        f"export {_VARIABLE}WORKER__KEY='{key}'",
        f"export {_VARIABLE}WORKER__CERT='{certificate}'",
        f'export {_VARIABLE}CA_FILE="${_VARIABLE}WORKER__CERT"',
    ]
    return options | {"job_script_prologue": options["job_script_prologue"] + lines}


def _in_file(table: QueueConfig, file: Path) -> dict[str, Any]:
    options = dict(table.job_options)
    if not table.shared_folder:  # HTCondor copies the file to the job's own folder.
        directives = dict(options["job_extra_directives"])
        others = [
            directives.pop(k) for k in list(directives) if k.lower() == "transfer_input_files"
        ]
        options["job_extra_directives"] = {
            "should_transfer_files": "YES",
            "transfer_executable": False,
            "transfer_input_files": ", ".join([str(file), *others]),
            **directives,
        }
        file = Path(file.name)
    flags = [f"--tls-{part} {quote(file, table.system)}" for part in ("ca-file", "cert", "key")]
    return options | {"worker_extra_args": options["worker_extra_args"] + flags}


def _private_file(folder: Path | None) -> Any:
    try:
        return tempfile.NamedTemporaryFile("w", prefix=".mmcdist-", suffix=".pem", dir=folder)
    except OSError as error:
        raise InputError(
            f"The workers' credentials can't be written ({error}). Set shared_temp_directory in "
            "[cluster] to a folder that you can write and the workers can read."
        ) from error
