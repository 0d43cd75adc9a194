"""One test's hold on the rack, from its first direct use to the test's teardown.

Every step that lets rack time pass goes through `running()`. The first such step renews the rack,
sets up the base station and starts the test's images. A Listener then keeps each frame that the
base station hears, and `pass_over()` moves the mark from which the next `listen()` gives them.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence

from desync_hil.blame.signs import Suspicion
from desync_hil.errors import BrokenLink, FirmwareError, InputError, NotRun, RackError, TooFewNodes
from desync_hil.experiment import base_sender
from desync_hil.experiment.disturbance import Disturbance, Symptom
from desync_hil.experiment.listener import AirEvent, Frame, Listener
from desync_hil.experiment.scenario import Scenario, choose, is_whole
from desync_hil.model import Cell
from desync_hil.rack import user_images
from desync_hil.rack.capabilities import air_changed
from desync_hil.rack.fleet import LONG_PORT_SECONDS
from desync_hil.rack.image import Image
from desync_hil.rack.mote import Mote
from desync_hil.runner.air import Surveyor
from desync_hil.runner.context import Context
from desync_hil.runner.control import Inquiry
from desync_hil.runner.coverage import NO_LINE_TABLE
from desync_hil.runner.image_findings import ImageFindings
from desync_hil.runner.serial_lines import BOOT_SECONDS, SerialLines
from desync_hil.runner.transcript import Transcript
from desync_hil.wire import commands
from desync_hil.wire.framing import Packet


class Lease:
    """A test's hold on the rack. Its images are written at once, and all else waits until it first
    lets rack time pass.

    By then it is known which motes the test has left alone, and only those are flashed back.
    """

    def __init__(self, context: Context, surveyor: Surveyor) -> None:
        self.images: dict[Mote, Image] = {}  # each as it was in its file
        self.has_changed_air = False
        self.own_ids: list[int] = []  # which the nodes' fires have shown, if observe() has asked
        self.has_broadcast_unheard = False  # before any frame had shown the nodes' layout
        self._context = context
        self._surveyor = surveyor
        self._stack = contextlib.ExitStack()
        self._listener: Listener | None = None
        self._next_frame = 0  # the first that listen() has neither given nor passed over
        self._lost = 0  # the base station's count of lost messages, up to that frame
        self._starting: dict[Mote, bool] = {}  # whether each has just been flashed
        self._scenario: Scenario | None = None
        self._can_transmit = False
        self._is_set_up_by_test = False
        self._is_observing = False
        self._is_spoilt = False
        self._is_closed = False
        with self._blaming("bringing the rack up"):
            surveyor.conditions(nodes=0)  # the test may yet name any node by its id
            self.triage = context.connection.ready()
        self.network = self.triage.network
        self.fleet = self.network.fleet
        self._serial = SerialLines(self.fleet)
        self._findings = ImageFindings(self.fleet, context.warn)

    @property
    def may_restart(self) -> bool:
        """Whether a restart would undo nothing that the test has told its flashed nodes."""
        return bool(self.images) and not self._is_set_up_by_test

    @property
    def is_as_flashed(self) -> bool:
        """Whether flashing the test's images again gives back all that the test has set up."""
        return self.may_restart and not self.has_changed_air

    def flash(self, image: Image, nodes: object) -> list[Mote]:
        fleet = self.fleet
        if self._scenario:
            raise InputError("a test takes rack.flash() or rack.start(), but not both")
        if not (fleet.backend.can_flash and fleet.image):
            raise NotRun(
                f"{fleet.testbed.name} has no flasher; name one under 'flasher' in its file"
            )
        recorder, test = self._context.recorder, self._context.test.id
        recorder.run.images.check_next(recorder.session, test, image.name, image.sha256)
        if is_whole(nodes) and nodes > 0:
            self._prepare_nodes(len(self.images) + int(nodes))
        everyone = [mote.id for mote in fleet.nodes(fewest=1)]
        free = [id for id in everyone if fleet.motes[id] not in self.images]
        among = free if is_whole(nodes) else everyone
        ids = choose(free if nodes is None else nodes, among, "free")
        motes = [fleet.motes[id] for id in ids]
        patched = {mote: image.for_mote(mote.id) for mote in motes}
        self._findings.report()
        with self._watching(0):
            user_images.switch_on(fleet, motes)
            flashed = user_images.flash(fleet, patched)
        self.images |= dict.fromkeys(motes, image)
        for mote in motes:
            self._starting[mote] = mote in flashed or self._starting.get(mote, False)
            self._serial.begin_life(mote)
        recorder.image(image, ids, test)
        if not self._context.connection.coverage.add(image):
            self._context.warn(f"{image.name} {NO_LINE_TABLE}")
        self._context.test.note(f"{image.name} sha256", image.sha256)
        return motes

    def start(self, cell: Cell) -> Scenario:
        if self.images:
            raise InputError("a test takes rack.flash() or rack.start(), but not both")

        def guard(step: Callable[[], None], seconds: float) -> None:
            if self._scenario is not scenario:
                raise InputError("this network has been replaced by a later rack.start() or survey")
            with self.running(seconds):
                step()
                self._require_all_heard()
            self.pass_over()

        self._prepare_nodes(cell.nodes)
        with self.running(), self._usual_air():
            listener, conditions = self.listener, self._surveyor.as_known()
            if self._scenario:
                self._scenario.end_frame, self._scenario = len(listener.frames), None
            self._scenario = scenario = self.triage.attempt(
                lambda: Scenario(self.network, cell, conditions, listener, guard)
            )
        self.pass_over()
        self._next_frame, self._lost = scenario.first_frame, self.fleet.base.tally["lost"]
        if scenario.first_frame:
            listener.note_action(listener.frames[scenario.first_frame - 1].time)
        return scenario

    def _prepare_nodes(self, count: int) -> None:
        """Get ready for a test that wants so many nodes, and leaves it to the rack which.

        Until the test lets time pass, motes can still be taken back from quarantine. Until it holds
        a node, another mote can still become the base station. Raises TooFewNodes.
        """
        try:
            self.fleet.nodes(count)
        except TooFewNodes:
            with self._watching(0):
                if self._listener or not self._context.connection.take_back():
                    raise
            self.fleet.nodes(count)
        if not (self.images or self._listener):
            self.network.adopt(self.network.air, base_for=count)

    @property
    def running_nodes(self) -> list[int]:
        """The ids of the nodes that the test has flashed or started, and has not switched off."""
        if self._scenario:
            return self._scenario.nodes
        return [mote.id for mote in self.images if not mote.is_off]

    @contextlib.contextmanager
    def observing(self) -> Iterator[Callable[[float], list[AirEvent]]]:
        """Give a function like listen(), from which no wait or restart can hide a frame.

        Meanwhile suspicions are passed on to the observed cell, which can be repeated.
        """
        events: list[AirEvent] = []

        def hear(seconds: float) -> list[AirEvent]:
            self.listen(seconds)
            heard = sorted(events, key=lambda event: event.time)
            events.clear()
            return heard

        was_set_up, self._is_observing = self._is_set_up_by_test, True
        try:
            self.wait(0)  # which starts the nodes and seeds the generator
            self.listener.events = events
            yield hear
        finally:
            self._is_set_up_by_test, self._is_observing = was_set_up, False
            if self._listener:
                self._listener.events = None

    def reconnect(self) -> None:
        """Wait for the nodes' ports after a BrokenLink, and for any that lost its power to boot."""
        self._context.test.expect(LONG_PORT_SECONDS)
        self.fleet.await_ports(list(self.images), LONG_PORT_SECONDS)
        for mote in self.images:
            self._serial.resume(mote)
            self.require_unbroken(mote)
        self._is_spoilt = False
        self.wait(BOOT_SECONDS)

    def require_running(self, ids: list[int]) -> None:
        """Raise RackError if one of these nodes is in quarantine or has lost its cable.

        With its cable it has lost its power, which is no fault of its firmware.
        """
        for mote in map(self.fleet.motes.__getitem__, ids):
            if problem := mote.quarantined or self.fleet.backend.link_problem(mote.id):
                raise RackError(f"{mote}: {problem}")

    def _usual_air(self) -> contextlib.AbstractContextManager[None]:
        """Suspend the test's changes to the air, as trimming and mixing need all to hear all."""
        control = self.fleet.capabilities.air_control
        return air_changed(control, control.usual_air) if control else contextlib.nullcontext()

    def wait(self, seconds: float) -> None:
        with self.running(seconds):
            self.fleet.lines.listen(seconds)
            if self._scenario:
                self._require_all_heard()
        self.pass_over()

    def listen(self, seconds: float) -> list[Frame]:
        """Return the frames that the base station hears in so long, with those that came during the
        sends, broadcasts and resets just before.
        """
        with self.running(seconds):
            self.fleet.lines.listen(seconds)
            self._require_all_heard()
        heard = self.listener.frames[self._next_frame :]
        self.pass_over()
        return heard

    def _require_all_heard(self) -> None:
        """Raise if a frame may be missing because the base station, its line or a node has failed.

        A loss shows only in the counter of the next message, so the base station and a scenario's
        nodes are all asked for one.
        """
        base = self.fleet.base
        nodes = self._scenario.nodes if self._scenario else []
        motes = [base, *(self.fleet.motes[id] for id in nodes)]
        self.network.command(dict.fromkeys(motes, commands.READ_SETTINGS))
        if rebooted := [mote for mote in motes if mote.settings is None]:
            raise Disturbance(Symptom.REBOOTED, rebooted, "rebooted")
        for mote in self.images:  # one that has lost its cable has lost its power
            self.require_unbroken(mote)
        if lost := base.tally["lost"] - self._lost:
            raise Disturbance(Symptom.LOSSY, [base], f"its serial line lost {lost} messages")

    def transmit(self, frame: bytes) -> None:
        self._is_set_up_by_test = True
        with self.running():
            self._can_transmit = self._can_transmit or base_sender.enable(self.network)
            self.listener.sending = frame
            is_sent = self._can_transmit and base_sender.transmit(self.network, frame)
        if not self._can_transmit:
            raise NotRun(
                f"the firmware on {self.fleet.base} lacks the `transmit` command, and this "
                "testbed has no flasher to lend it the shipped firmware"
            )
        if not is_sent:
            channel = self.fleet.testbed.radio.channel
            raise RackError(f"{self.fleet.base} could not send: channel {channel} stayed busy")

    def restart(self, motes: list[Mote]) -> list[Mote]:
        """Restart these motes, and return those that the rack has no means to restart."""
        left = user_images.restart(self.fleet, motes)
        restarted = [mote for mote in motes if mote not in left]
        for mote in restarted:
            self._serial.begin_life(mote)
        if restarted:  # only what is surely from another mote is still for listen()
            self.listener.note_action()
            others = {mote.id for mote in self.images if mote not in restarted}
            self.listener.frames[:] = [f for f in self.listener.frames if f.source in others]
        return left

    def stop(self, ids: Sequence[int]) -> bool:
        """Keep these flashed nodes quiet until boot(). False if the rack cannot stop them all."""
        with self.running():
            stopped = user_images.stop(self.fleet, [self.fleet.motes[id] for id in ids])
        if len(stopped) < len(ids):
            self.boot([mote.id for mote in stopped])
        return len(stopped) == len(ids)

    def boot(self, ids: Sequence[int], after: float = 0) -> None:
        """Let so many seconds pass, and then start these nodes, which stop() has stopped."""
        with self.running(after):
            self.fleet.lines.listen(after)
            for mote in map(self.fleet.motes.__getitem__, ids):
                user_images.start(self.fleet, mote)
                self._serial.begin_life(mote)

    def forget_serial(self) -> None:
        """Drop what the flashed nodes have sent by serial, and the test has not looked at."""
        for mote in self.images:
            mote.drop_packets()

    def switch(self, mote: Mote, on: bool) -> bool:
        """Switch a mote's supply, and return False if the mote has no switch."""
        self._is_set_up_by_test = True
        is_starting = on and mote.is_off
        if is_starting:
            self.fleet.lines.listen(0)
            mote.drop_packets()
        if not user_images.switch(self.fleet, mote, on):
            return False
        self.listener.note_action()
        if is_starting:
            self._serial.begin_life(mote)
        if not on:
            self.fleet.lines.listen(user_images.IN_FLIGHT_SECONDS)
            self.pass_over()
        return True

    def send(self, mote: Mote, packet: Packet) -> bool:
        """Send a flashed mote a packet by serial, once. Return whether it has acknowledged that."""
        self._is_set_up_by_test = True
        with self.running():
            self._serial.await_boot(mote)
            self.require_unbroken(mote)
            is_acknowledged = self._serial.send(mote, packet)
            self.listener.note_action()
        return is_acknowledged

    def transcript(self, mote: Mote) -> Transcript:
        """Return all that has reached the host from a flashed mote in its present life."""
        self._require_open()
        if mote not in self._starting:
            self._serial.take_in(mote, self.listener.began)
        return self._serial.transcripts[mote]

    def require_unbroken(self, mote: Mote) -> None:
        """Raise BrokenLink if a mote's transcript may have a hole, as it then shows nothing."""
        if mote.is_off or mote in self._starting:
            return
        if problem := self._serial.link_problem(mote):
            self._is_spoilt = True
            raise BrokenLink(f"{mote}: {problem}")

    def await_serial(self, is_done: Callable[[], bool], seconds: float) -> None:
        """Listen until `is_done`, or for `seconds` at most.

        A test may do this for every line. It asks nothing of a mote, so it needs no triage.
        """
        with self._watching(seconds):
            self.fleet.lines.listen_until(is_done, seconds)

    def start_images(self) -> None:
        """Start the images that have been flashed since the last step, if there are any."""
        if self._starting:
            with self.running():
                pass

    def pass_over(self) -> None:
        """Keep what the base station has heard so far from any later listen()."""
        if not self._scenario:  # which needs every frame and every message
            self.listener.frames.clear()
            self.fleet.lines.discard()
            self._lost = self.fleet.base.tally["lost"]
        self._next_frame = len(self.listener.frames)

    @property
    def listener(self) -> Listener:
        assert self._listener
        return self._listener

    @contextlib.contextmanager
    def running(self, seconds: float = 0) -> Iterator[None]:
        """Wrap a step that lets up to so much rack time pass, and first start what is yet
        to start.
        """
        with self._watching(seconds), self.triage.once():
            if not self._listener:
                self._begin()
            if self._starting:
                self._restart_flashed()
            yield

    def _restart_flashed(self) -> None:
        if not self._can_transmit:  # now, as lending it the shipped firmware leaves it deaf a while
            self._can_transmit = self.triage.attempt(lambda: base_sender.enable(self.network))
        left = self.restart(list(self._starting))
        stale = {m: self.images[m].for_mote(m.id) for m in left if not self._starting[m]}
        user_images.flash(self.fleet, stale, again=True)
        for mote in left:
            self._serial.begin_life(mote)
        self._starting.clear()
        self._findings.watch(self.images)

    def _begin(self) -> None:
        fleet, network = self.fleet, self.network
        keep = [*self.images, fleet.base] if self.images else []
        self._stack.enter_context(self._context.connection.working(self._context.test.id, keep))
        self.triage.attempt(lambda: network.configure({}))
        self._listener = self._stack.enter_context(contextlib.closing(Listener(fleet)))
        self.pass_over()

    @contextlib.contextmanager
    def interrupted(self) -> Iterator[None]:
        """Hand the motes over for a survey.

        Afterwards the test's images are flashed and restarted. A network from `rack.start()` is
        not restored.
        """
        self._findings.report()
        self._stack.close()
        self._listener = self._scenario = None
        self._can_transmit = False
        try:
            yield
        finally:
            images = {mote: image.for_mote(mote.id) for mote, image in self.images.items()}
            flashed = user_images.flash(self.fleet, images)
            self._starting = {mote: mote in flashed for mote in images}

    def _require_open(self) -> None:
        if self._is_closed:
            raise InputError(
                "these motes are no longer in this test's hands: they are given back when the "
                "test that asked for them ends, and when it calls rack.measure() or rack.check()"
            )

    @contextlib.contextmanager
    def _watching(self, seconds: float) -> Iterator[None]:
        self._require_open()
        self._context.afford(seconds)
        self._context.test.expect(seconds)
        try:
            with self._blaming("the test"):
                yield
        except (FirmwareError, RackError, Suspicion):
            self._is_spoilt = True
            raise

    @contextlib.contextmanager
    def _blaming(self, work: str) -> Iterator[None]:
        """Settle any suspicion that is raised meanwhile, so that the test gets a failure or an
        error.

        An observed cell's is passed on instead, as that work can be repeated.
        """
        try:
            with self._context.test.time_limit_as_error(work):
                yield
        except Suspicion as suspicion:
            if self._is_observing:
                raise
            inquiry = Inquiry(self._context, self._surveyor, suspicion, self.has_changed_air)
            raise inquiry.at_once().error(suspicion) from None

    def close(self, is_cut_short: bool) -> None:
        """End the lease with a roll call, unless the test has met the trouble that this
        would find.
        """
        self._is_closed = True
        self._findings.report()
        user_images.switch_on(self.fleet, self.images)
        if is_cut_short or self._is_spoilt:
            with contextlib.suppress(_Abandoned), self._stack:
                raise _Abandoned
        with self._blaming("the test"):
            self._stack.close()


class _Abandoned(Exception):
    pass
