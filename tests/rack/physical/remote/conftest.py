import contextlib
import os

import pytest

from servers import Site
from standin_rack import interruptible


@pytest.fixture(autouse=True)
def _own_environment(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("LG_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "LG_HOSTNAME": "desk",
        "LG_USERNAME": "ada",
        "PYTHONUNBUFFERED": 1,  # the servers' logs are read as they run
        "no_grpc_proxy": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, str(value))


@pytest.fixture
def site(tmp_path):
    with interruptible(), contextlib.ExitStack() as stack:
        yield Site(tmp_path, stack)
