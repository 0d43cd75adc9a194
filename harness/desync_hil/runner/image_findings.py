"""Overruns, races and the like in a test's own images. They are warnings, and fail nothing."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from desync_hil.analysis.measurement import State
from desync_hil.checks.support.sanitizer import Sanitizer
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.image import Image
from desync_hil.rack.mote import Mote


class ImageFindings:
    """Warns of what an inspector sees in a test's images. On a rack with none it finds nothing."""

    def __init__(self, fleet: Fleet, warn: Callable[[str], None]) -> None:
        self._fleet = fleet
        self._warn = warn
        self._sanitizers: dict[Image, Sanitizer] = {}

    def watch(self, images: Mapping[Mote, Image]) -> None:
        """Begin to watch these images. Call this as they start."""
        self._sanitizers = {
            image: Sanitizer(self._fleet, [mote.id for mote in images if images[mote] == image])
            for image in images.values()
        }

    def report(self) -> None:
        """Warn of what has been seen. Call this before a mote is flashed again, which
        clears that.
        """
        sanitizers, self._sanitizers = self._sanitizers, {}
        for image, sanitizer in sanitizers.items():
            for each in sanitizer.measurements():
                if each.state is not State.PASS:
                    self._warn(f"{image.name}: {replace(each, warns=True).explain()}")
