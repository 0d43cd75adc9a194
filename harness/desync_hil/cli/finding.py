"""One line of what desync-hil doctor prints."""

from typing import NamedTuple


class Finding(NamedTuple):
    is_fine: bool
    subject: str
    text: str
