"""The errors of desync-hil, by who has to act on them."""

from desync_hil.escape import escape


class DesyncHilError(Exception):
    """Root of every error this package raises on purpose."""

    def __str__(self) -> str:
        """Escape the message, because it may name a user's file and ends up on a terminal."""
        return escape(super().__str__())


class InputError(DesyncHilError, ValueError):
    """A bad option, argument or file. Shown as a usage error, with no traceback."""


class ChangedImage(InputError):
    """A test's image is no longer the one that the run began with, so the run cannot go on."""


class RackError(DesyncHilError):
    """The rack is broken, so nothing is known about the firmware. A test error."""


class FirmwareError(DesyncHilError, AssertionError):
    """The firmware did something wrong. A test failure."""


class FatalRackError(RackError):
    """No later test can fare any better, so the run stops."""


class TooFewNodes(RackError):
    """The work needs more nodes than are fit for it."""


class UnfitAir(RackError):
    """The air, as it was last surveyed, does not let a cell be judged."""


class CannotWrite(FatalRackError):
    """The results cannot be stored. The run stops with no verdict, and can be resumed."""


class NotRun(DesyncHilError):
    """The work does not fit the time budget or the rack. A skipped test, never a pass."""


class ModelVerdict(DesyncHilError):
    """A model's verdict on a cell, which another model may overturn."""


class OutsideModel(ModelVerdict, FirmwareError):
    """A cell has failed, because its mean is outside what the model allows."""


class NoPrediction(ModelVerdict, InputError):
    """The model cannot judge the cell."""


class BrokenLink(RackError):
    """The serial link of a mote with a test's image is or was down, and so perhaps its power."""
