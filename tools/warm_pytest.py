"""Runs pytest in a process that is forked from a server, which has already imported everything.

A short run spends most of its time on imports, and the tests and tools make hundreds of them. Each
run still has a process, a folder and an environment of its own.
"""

import gc
import importlib
import json
import os
import pkgutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

# These are imported by few runs, or need packages that may be missing.
_LEFT_OUT = ("acceptance", "cli", "labgrid", "standin", "workers", "__main__")
_local = threading.local()


def run(
    arguments: Sequence[str], cwd: Path, env: Mapping[str, str] = os.environ
) -> tuple[int, str]:
    """Return what `python -m pytest` would: the exit status, and its output and then its errors."""
    server = vars(_local).pop("server", None) or subprocess.Popen(
        [sys.executable, __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )
    assert server.stdin
    assert server.stdout
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/output", f"{folder}/errors"]
        request = {"arguments": list(arguments), "cwd": str(cwd), "env": dict(env), "files": files}
        print(json.dumps(request), file=server.stdin, flush=True)
        status = int(server.stdout.readline())
        _local.server = server  # only now, as one whose answer is still due cannot be used again
        return status, "".join(Path(each).read_text(errors="replace") for each in files)


def _import_everything() -> None:
    import _pytest.config

    import desync_hil
    from desync_hil.results.report import page

    for name in _pytest.config.default_plugins:
        importlib.import_module(f"_pytest.{name}")
    for module in pkgutil.walk_packages(desync_hil.__path__, "desync_hil."):
        if not set(module.name.split(".")) & set(_LEFT_OUT):
            importlib.import_module(module.name)
    for template in page._environment().list_templates(extensions=["html"]):
        page._environment().get_template(template)
    gc.freeze()


def _become_pytest(request: dict[str, Any]) -> int:
    import pytest

    os.chdir(request["cwd"])
    os.environ.clear()
    os.environ.update(request["env"])
    sys.path[:1] = [request["cwd"], *filter(None, os.environ.get("PYTHONPATH", "").split(":"))]
    sys.dont_write_bytecode = bool(os.environ.get("PYTHONDONTWRITEBYTECODE"))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for number, path in enumerate(request["files"], 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    sys.argv = ["pytest", "-Wignore::pytest.PytestAssertRewriteWarning", *request["arguments"]]
    return pytest.main()


def _serve() -> int:
    """Answer each line of the input with an exit status. It returns in each forked process too."""
    _import_everything()
    for line in sys.stdin:
        child = os.fork()
        if not child:
            return _become_pytest(json.loads(line))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(_serve())
