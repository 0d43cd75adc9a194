"""The serial lines of the motes that hold a test's own images."""

from desync_hil.experiment.listener import Frame
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.mote import Mote
from desync_hil.runner.transcript import Transcript
from desync_hil.wire import framing

BOOT_SECONDS = 0.5
_ACK_WAIT_SECONDS = 0.25


class SerialLines:
    """Keeps a Transcript of what each mote sends, and begins a new one at each restart."""

    def __init__(self, fleet: Fleet) -> None:
        self.transcripts: dict[Mote, Transcript] = {}
        self._fleet = fleet
        self._backend = fleet.backend

    def begin_life(self, mote: Mote) -> None:
        counts = mote.decoder.damaged, self._backend.link_breaks(mote.id)
        self.transcripts[mote] = Transcript(self._backend.now(), *counts)

    def resume(self, mote: Mote) -> None:
        """Begin a new transcript if the link has been down, as the mote may have lost its power."""
        if self._has_broken(mote):
            mote.drop_packets()
            self.begin_life(mote)

    def link_problem(self, mote: Mote) -> str | None:
        """Say why the mote's transcript may have a hole, if it may."""
        problem = self._backend.link_problem(mote.id)
        if not problem and self._has_broken(mote):
            return "its link was down for a while, so messages may be missing; check its cable"
        return problem

    def _has_broken(self, mote: Mote) -> bool:
        return self._backend.link_breaks(mote.id) > self.transcripts[mote].link_breaks_before

    def await_boot(self, mote: Mote) -> None:
        """Give a mote time to boot, as a message is lost until it has set up its serial line."""
        left = self.transcripts[mote].started_at + BOOT_SECONDS - self._backend.now()
        self._fleet.lines.listen(max(left, 0))

    def send(self, mote: Mote, packet: framing.Packet) -> bool:
        """Send a packet once, and wait a moment for its ack. Return whether that came.

        TinyOS has room for one message, and drops any that comes before it has dealt with that.
        """
        mote.await_ack()
        self._fleet.lines.write(mote, framing.encode(packet))
        return self._fleet.lines.listen_until(lambda: mote.acked, _ACK_WAIT_SECONDS)

    def take_in(self, mote: Mote, origin: float) -> None:
        """Add what has come to the mote's transcript, with times that count from `origin`."""
        transcript = self.transcripts[mote]
        for arrival, packet in mote.take_packets():
            if isinstance(packet, str):
                transcript.add_text(packet)
            else:
                fields = packet.source, packet.type, packet.payload, packet.destination
                transcript.add(Frame(arrival - origin, *fields))
