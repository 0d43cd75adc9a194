"""Folders in the user's home. In a container or under tox, there may be no home at all."""

import os
from collections.abc import Callable
from pathlib import Path


def user_folder(variable: str, usual: Callable[[str], Path]) -> Path | None:
    """The folder that an environment variable names, or else the usual one if there is a home."""
    chosen = os.environ.get(variable)
    if chosen:
        return Path(chosen).absolute()
    try:
        folder = usual("desync-hil")
    except RuntimeError:
        return None
    # Older versions of platformdirs leave the "~" in place, which would be a folder of that name.
    return folder if folder.is_absolute() else None
