"""What became of a failure that the air or the hardware could have caused."""

import enum


class Blame(enum.StrEnum):
    """The journal stores these values."""

    OPEN = "open"  # the run ended before it was settled
    FIRMWARE = "firmware"  # against a control
    NO_CONTROL = "firmware, with no control"
    RACK = "rack"
    UNREPEATED = "did not come back"


OF_FIRMWARE = (Blame.FIRMWARE, Blame.NO_CONTROL)
