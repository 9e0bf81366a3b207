import os
import socket
import subprocess
from pathlib import Path

import psutil
import pytest
from distributed import Security

from mmcdist._clusters import connect, existing
from mmcdist._errors import ClusterError


def standalone(*arguments):
    script = Path(__file__).parents[2] / "deploy" / "standalone.sh"
    subprocess.run([script, *arguments], check=True, timeout=90)


def test_a_standalone_cluster_serves_only_its_owner(tmp_path, program, only_tls, until):
    program("openssl")
    folder = tmp_path / "a cluster"
    file, tls = str(folder / "scheduler.json"), folder / "tls"
    standalone("start", folder, "1")
    try:
        standalone("join", folder, "1")
        assert {path.stat().st_mode & 0o077 for path in [tls, *tls.iterdir()]} == {0}
        with connect(file, tls_dir=tls) as client:
            client.wait_for_workers(2, timeout=90)
            only_tls(client)
            address = client.scheduler.address
            pids = [client.run_on_scheduler(os.getpid), *client.run(os.getpid).values()]
            servers = [psutil.Process(pid) for pid in pids]
        with connect(address.removeprefix("tls://"), tls_dir=tls) as client:
            assert client.submit(pow, 2, 5).result() == 32

        other = Security.temporary()
        (tmp_path / "key.pem").write_text(other.tls_client_key)
        for name in ("ca.pem", "cert.pem"):
            (tmp_path / name).write_text(other.tls_client_cert)
        with pytest.raises(ClusterError, match="don't match"), connect(file, tls_dir=tmp_path):
            pass
    finally:
        standalone("stop", folder)
    until(lambda: not any(s.is_running() and s.status() != psutil.STATUS_ZOMBIE for s in servers))
    assert list(tls.iterdir()) == []


@pytest.mark.parametrize("listening", [False, True])
def test_a_closed_or_silent_port_is_an_error(monkeypatch, listening):
    monkeypatch.setattr(existing, "CONNECT_SECONDS", 0.2)
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        if listening:
            server.listen()
        address = f"127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(ClusterError, match="Check that it is running"), connect(address):
            pass


def test_missing_files_are_named(tmp_path):
    with pytest.raises(ClusterError, match="scheduler file"), connect(str(tmp_path / "s.json")):
        pass
    (tmp_path / "s.json").write_text('{"address": "inproc://unused"}')
    cluster = connect(str(tmp_path / "s.json"), tls_dir=tmp_path)
    with pytest.raises(ClusterError, match=r"ca\.pem"), cluster:
        pass
