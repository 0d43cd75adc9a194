"""desync-hil init: write a lab's test folder. It overwrites nothing."""

import argparse
import os
from pathlib import Path

from desync_hil.errors import InputError

_TEMPLATES = Path(__file__).with_name("lab")
_FILES = {
    "test_acceptance.py": "test_acceptance.py.in",
    "test_example.py": "test_example.py.in",
    "test_own_image.py": "test_own_image.py.in",
    "testbeds/lab1.yaml": "lab1.yaml",
    ".github/workflows/nightly.yml": "nightly.yml",
}
_NEXT = """
In that folder, try:
  pytest --testbed virtual --testbed-plan smoke   a short run on the emulated rack
  pytest --testbed lab1 --testbed-emulate         a whole run on an emulated twin of lab1
For firmware with a protocol of its own, start from test_own_image.py.
Then describe your own rack in testbeds/lab1.yaml, or let `desync-hil discover` do it."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path(), metavar="DIR", help="default: here"
    )


def run(args: argparse.Namespace) -> int:
    lines = []
    try:
        for name, template in _FILES.items():
            lines.append(_write(args.folder / name, (_TEMPLATES / template).read_bytes()))
        lines.append(_NEXT)
    finally:  # not as it goes, so that a closed pipe cannot leave half a folder
        print("".join(f"{line}\n" for line in lines), end="")
    return 0


def _write(path: Path, content: bytes) -> str:
    twins = [path.with_suffix(".yml"), path.with_suffix(".yaml")] if ".y" in path.suffix else [path]
    if present := next(filter(os.path.lexists, twins), None):
        return f"kept  {present}, which exists"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            try:
                file.write(content)
                file.flush()
            except OSError:
                path.unlink()  # or the next try would keep it
                raise
    except OSError as error:
        raise InputError(f"cannot write {path} ({error})") from None
    return f"wrote {path}"
