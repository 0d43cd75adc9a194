"""What can be seen to go wrong, how far a rack can be trusted, and the suspicion that is raised."""

import enum
from collections.abc import Iterable

from desync_hil.errors import DesyncHilError


class Trust(enum.Enum):
    """How much of a rack is known to be without fault."""

    IDEAL = "Ideal rack"  # emulated, with good crystals and air that is known and mild
    SOUND = "Sound boards in a room"  # emulated, but the air or a crystal may explain trouble
    REAL = "Real or opaque rack"

    @property
    def has_sound_boards(self) -> bool:
        """Whether no board or cable can be faulty, so that a stall is never the hardware's."""
        return self is not Trust.REAL


class Whose(enum.Enum):
    """The image that a mote was running when it misbehaved."""

    FIRMWARE = enum.auto()  # the run's firmware
    TEST = enum.auto()  # an image that a test has flashed
    CONTROL = enum.auto()  # a known good image that the harness has lent it


class Sign(enum.Enum):
    """Something that has gone wrong. The values are the words of the manual's table."""

    CRASH = "A mote crashes, or its watchdog resets it."
    HANG = "A mote stops answering on a link that is up."
    UNASKED_BOOT = "A mote boots unasked."
    STALL = "A mote gives no answer, refuses its radio or stops its log."
    IGNORED_COMMAND = "A mote acknowledges a command and never answers it."
    DEAF_BASE = "The base station forwards nothing."
    MISSED_MIX = "One mote misses a mix that others hear."
    SPOILT_TRY = "One mote spoils a try in any other way, as by being deaf or losing messages."
    UNFIT_MOTE = "A mote cannot be flashed or recovered, or announces a fault."
    STRANGER = "Fires come from outside the trial."
    NO_RADIO = "No mote hears any other."
    FAILED_MIX = "A mix fails, more often than the known air explains."
    VOID_TRY = "A try is void, for whatever reason."
    DEAD_IMAGE = "An image that is known to be in flash works on no mote."
    INNER_FAULT = "The emulator sees an overrun, a race or a misused chip."
    WRONG_ANSWER = "A mote gives a wrong answer."
    STOPPED_NODE = "A node stops firing, or never starts."
    BROKEN_LIMIT = "A measurement is outside its limits."
    OUTSIDE_MODEL = "A network does not converge as the model says."


class Suspicion(DesyncHilError):
    """Something was seen that wrong firmware would explain. It is not yet a failure.

    `seen` says what happened and blames nobody, so it can be shown whatever the outcome. The
    exception's own text may also say where to look in the firmware, and is shown for a failure.
    """

    def __init__(
        self, sign: Sign, image: Whose, seen: str, motes: Iterable[int] = (), *, text: str = ""
    ) -> None:
        super().__init__(text or seen)
        self.sign = sign
        self.image = image
        self.seen = seen
        self.motes = tuple(motes)

    def with_text(self, text: str) -> "Suspicion":
        """Return the same suspicion, with another text for the case that it is confirmed."""
        return Suspicion(self.sign, self.image, self.seen, self.motes, text=text)
