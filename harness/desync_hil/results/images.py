"""The images that tests have flashed, and whether a resumed run is still about the same ones.

A path does not identify an image, as a fixture may build it in a new folder every session. So an
image also takes the place of the one that the same test flashed at the same point before.
"""

import contextlib
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import NamedTuple

from desync_hil.errors import ChangedImage, InputError
from desync_hil.plural import some_of
from desync_hil.rack.image import load_image
from desync_hil.results.entries import FlashedImage
from desync_hil.results.records import ImageRecord


class _Flash(NamedTuple):
    session: int
    test: str
    name: str
    sha256: str


@dataclass
class Images:
    listed: list[FlashedImage] = field(default_factory=list)  # for results.json
    _flashes: dict[_Flash, None] = field(default_factory=dict)  # in order

    def take(self, record: ImageRecord, session: int) -> None:
        image = FlashedImage(**dict(record))
        if image not in self.listed:
            self.listed.append(image)
        self._flashes[_Flash(session, image.test, image.name, image.sha256)] = None

    def names(self, test: str, sha256s: Collection[str]) -> list[str]:
        """Return the names under which a test last flashed the images with these hashes."""
        flashes = (each for each in self._flashes if each.test == test and each.sha256 in sha256s)
        return list({flash.sha256: flash.name for flash in flashes}.values())

    def check_files(self) -> None:
        """Raise ChangedImage if a file that was flashed now holds another image."""
        for name in dict.fromkeys(flash.name for flash in self._flashes):
            known = {flash.sha256 for flash in self._flashes if flash.name == name}
            sha256 = None
            with contextlib.suppress(InputError):  # a fixture may yet build it
                sha256 = load_image(name).sha256
            if sha256 and sha256 not in known:
                raise _changed(name)

    def check_next(self, session: int, test: str, name: str, sha256: str) -> None:
        """Raise ChangedImage if an earlier session had another image in the place of this one."""
        earlier = [flash for flash in self._flashes if flash.session < session]
        at_path = {flash.sha256 for flash in earlier if flash.name == name}
        of_test = {flash.sha256 for flash in earlier if flash.test == test}
        so_far = {f.sha256 for f in self._flashes if (f.session, f.test) == (session, test)}
        is_still_to_come = bool(of_test - so_far)
        if (at_path and sha256 not in at_path) or (is_still_to_come and sha256 not in of_test):
            raise _changed(name)

    def doubts(self) -> Iterator[tuple[str, str]]:
        """Yield the names of each image that a later session may have replaced, and of the new one.

        The two have the same file name in different folders, so they may as well be two programs.
        Flashing the older one again shows that they are.
        """
        first: dict[str, _Flash] = {}
        for flash in self._flashes:
            first.setdefault(flash.sha256, flash)
        for old in {flash.sha256: flash for flash in self._flashes}.values():
            for new in first.values():
                if new.session > old.session and PurePath(new.name).name == PurePath(old.name).name:
                    yield old.name, new.name
                    break


def file_names(paths: Iterable[str]) -> str:
    """List a few files by name alone, for a headline that has no room for their folders."""
    return some_of(list(dict.fromkeys(PurePath(path).name for path in paths)))


def _changed(name: str) -> ChangedImage:
    return ChangedImage(
        f"cannot resume that run: {name} has changed since this run began, so its earlier results "
        "are about another image. Leave out --testbed-resume to start anew"
    )
