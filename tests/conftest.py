import ipaddress
import json
import os
import socket
from pathlib import Path

import pytest

os.environ.update(
    DO_NOT_TRACK="1",
    GX_ANALYTICS_ENABLED="false",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    OPENBLAS_NUM_THREADS="1",
)


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """No test reaches past this machine. libcurl has its own sockets, so it is stopped too."""
    connect = socket.socket.connect

    def local_only(self, address):
        if isinstance(address, tuple) and address[0] != "localhost":
            assert ipaddress.ip_address(address[0]).is_loopback, f"a test called {address}"
        return connect(self, address)

    def refuse(*args, **kwargs):
        raise AssertionError("a test used the real Yahoo transport")

    monkeypatch.setattr(socket.socket, "connect", local_only)
    monkeypatch.setattr("curl_cffi.requests.Session.request", refuse)


@pytest.fixture(scope="session")
def reference():
    """Published and outside answers, by the name of their file in tests/reference."""
    return lambda name: json.loads((Path(__file__).parent / f"reference/{name}.json").read_text())


@pytest.fixture(scope="session")
def real_data():
    """The folder of real market data, which is not in the repository."""
    folder = os.environ.get("SKEWBL_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SKEWBL_REFERENCE_DATA names no folder")
    return Path(folder).resolve()
