"""One test's hold on the rack, from its first direct use to the test's teardown.

Every step that lets rack time pass goes through `running()`. The first such step renews the rack,
sets up the base station and starts the test's images. A Listener then keeps each frame that the
base station hears, and `pass_over()` moves the mark from which the next `listen()` gives them.
What a flashed mote sends by serial goes to a Transcript, and each restart begins a new one.
"""

import contextlib
from collections.abc import Callable, Iterator

from desync_hil.errors import BrokenLink, FirmwareError, InputError, NotRun, RackError
from desync_hil.experiment import base_sender
from desync_hil.experiment.disturbance import Disturbance, Symptom
from desync_hil.experiment.listener import AirEvent, Frame, Listener
from desync_hil.experiment.scenario import Scenario, choose, is_whole
from desync_hil.model import Cell
from desync_hil.rack import user_images
from desync_hil.rack.capabilities import air_changed
from desync_hil.rack.image import Image
from desync_hil.rack.mote import Mote
from desync_hil.runner.budget import Budget
from desync_hil.runner.connection import Connection
from desync_hil.runner.coverage import NO_LINE_TABLE
from desync_hil.runner.image_findings import ImageFindings
from desync_hil.runner.surveyor import Surveyor
from desync_hil.runner.time_limit import time_limit_as_error
from desync_hil.runner.transcript import Transcript
from desync_hil.wire import commands

_BOOT_SECONDS = 0.5


class Lease:
    """Images are written at once. All else waits until the test first lets rack time pass.

    By then it is known which motes the test has left alone, and only those are flashed back.
    """

    def __init__(self, connection: Connection, budget: Budget, surveyor: Surveyor) -> None:
        self.images: dict[Mote, Image] = {}  # each as it was in its file
        self.has_changed_air = False
        self.has_broadcast_unheard = False  # before any frame had shown the nodes' layout
        self._connection = connection
        self._budget = budget
        with time_limit_as_error("bringing the rack up"):
            self.conditions = surveyor.conditions()
            self.triage = connection.ready()
        self.network = self.triage.network
        self.fleet = self.network.fleet
        self._stack = contextlib.ExitStack()
        self._listener: Listener | None = None
        self._next_frame = 0  # the first that listen() has neither given nor passed over
        self._lost = 0  # the base station's count of lost messages, up to that frame
        self._starting: dict[Mote, bool] = {}  # whether each has just been flashed
        self._transcripts: dict[Mote, Transcript] = {}
        self._scenario: Scenario | None = None
        self._can_transmit = False
        self._findings = ImageFindings(self.fleet, budget)
        self._is_spoilt = False
        self._is_closed = False

    def flash(self, image: Image, nodes: object) -> list[Mote]:
        fleet = self.fleet
        if self._scenario:
            raise InputError("a test takes rack.flash() or rack.start(), but not both")
        if not (fleet.backend.can_flash and fleet.image):
            raise NotRun(
                f"{fleet.testbed.name} has no flasher; name one under 'flasher' in its file"
            )
        recorder, test = self._budget.recorder, self._budget.running_test.id
        recorder.run.images.check_next(recorder.session, test, image.name, image.sha256)
        if is_whole(nodes) and nodes > 0:
            fleet.nodes(len(self.images) + int(nodes))  # too small a rack is the rack's error
        everyone = [mote.id for mote in fleet.nodes()]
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
            self._begin_life(mote)
        recorder.image(image, ids, test)
        if not self._connection.coverage.add(image):
            self._budget.warn(f"{image.name} {NO_LINE_TABLE}")
        self._budget.running_test.note(f"{image.name} sha256", image.sha256)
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

        with self.running(), self._usual_air():
            listener = self.listener
            if self._scenario:
                self._scenario.end_frame, self._scenario = len(listener.frames), None
            self._scenario = scenario = self.triage.attempt(
                lambda: Scenario(self.network, cell, self.conditions, listener, guard)
            )
        self.pass_over()
        self._next_frame, self._lost = scenario.first_frame, self.fleet.base.tally["lost"]
        if scenario.first_frame:
            listener.note_action(listener.frames[scenario.first_frame - 1].time)
        return scenario

    @property
    def running_nodes(self) -> list[int]:
        """The ids of the nodes that the test has flashed or started, and has not switched off."""
        if self._scenario:
            return self._scenario.nodes
        return [mote.id for mote in self.images if not mote.is_off]

    @contextlib.contextmanager
    def observing(self) -> Iterator[Callable[[float], list[AirEvent]]]:
        """Gives a function like listen(), from which no wait or restart can hide a frame."""
        self.wait(0)  # which starts the nodes and seeds the generator
        listener = self.listener
        events: list[AirEvent] = []

        def hear(seconds: float) -> list[AirEvent]:
            self.listen(seconds)
            heard = sorted(events, key=lambda event: event.time)
            events.clear()
            return heard

        listener.events = events
        try:
            yield hear
        finally:
            listener.events = None

    def reconnect(self) -> None:
        """After a BrokenLink. A mote that has lost its power meanwhile boots by itself."""
        motes, backend = list(self.images), self.fleet.backend
        self.fleet.await_ports(motes)
        for mote in motes:
            if backend.link_breaks(mote.id) > self._transcripts[mote].link_breaks_before:
                mote.drop_packets()
                self._begin_life(mote)
            self.require_unbroken(mote)
        self._is_spoilt = False
        self.wait(_BOOT_SECONDS)

    def require_running(self, ids: list[int]) -> None:
        """A node that has lost its cable has lost its power, which is no fault of its firmware."""
        for mote in map(self.fleet.motes.__getitem__, ids):
            if problem := mote.quarantined or self.fleet.backend.link_problem(mote.id):
                raise RackError(f"{mote}: {problem}")

    def _usual_air(self) -> contextlib.AbstractContextManager[None]:
        """Trimming the clocks and mixing need every mote to hear every other."""
        control = self.fleet.capabilities.air_control
        return air_changed(control, control.usual_air) if control else contextlib.nullcontext()

    def wait(self, seconds: float) -> None:
        with self.running(seconds):
            self.fleet.lines.listen(seconds)
            if self._scenario:
                self._require_all_heard()
        self.pass_over()

    def listen(self, seconds: float) -> list[Frame]:
        """Also gives what came during the sends, broadcasts and resets just before it."""
        with self.running(seconds):
            self.fleet.lines.listen(seconds)
            self._require_all_heard()
        heard = self.listener.frames[self._next_frame :]
        self.pass_over()
        return heard

    def _require_all_heard(self) -> None:
        """No frame may be missing because the base station, its line or a scenario's node failed.

        A loss shows only in the counter of the next message, so they are all asked for one.
        """
        base, nodes = self.fleet.base, self._scenario.nodes if self._scenario else []
        motes = [base, *(self.fleet.motes[id] for id in nodes)]
        self.network.command(dict.fromkeys(motes, commands.READ_SETTINGS))
        if rebooted := [mote for mote in motes if mote.settings is None]:
            raise Disturbance(Symptom.REBOOTED, rebooted, "rebooted")
        for mote in self.images:  # one that has lost its cable has lost its power
            self.require_unbroken(mote)
        if lost := base.tally["lost"] - self._lost:
            raise Disturbance(Symptom.LOSSY, [base], f"its serial line lost {lost} messages")

    def transmit(self, frame: bytes) -> None:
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
        """Returns those that the rack has no means to restart."""
        left = user_images.restart(self.fleet, motes)
        restarted = [mote for mote in motes if mote not in left]
        for mote in restarted:
            self._begin_life(mote)
        if restarted:  # only what is surely from another mote is still for listen()
            self.listener.note_action()
            others = {mote.id for mote in self.images if mote not in restarted}
            self.listener.frames[:] = [f for f in self.listener.frames if f.source in others]
        return left

    def switch(self, mote: Mote, on: bool) -> bool:
        """False if the mote has no switch."""
        is_starting = on and mote.is_off
        if is_starting:
            self.fleet.lines.listen(0)
            mote.drop_packets()
        if not user_images.switch(self.fleet, mote, on):
            return False
        self.listener.note_action()
        if is_starting:
            self._begin_life(mote)
        if not on:
            self.fleet.lines.listen(user_images.IN_FLIGHT_SECONDS)
            self.pass_over()
        return True

    def _begin_life(self, mote: Mote) -> None:
        backend = self.fleet.backend
        counts = mote.decoder.damaged, backend.link_breaks(mote.id)
        self._transcripts[mote] = Transcript(backend.now(), *counts)

    def await_boot(self, mote: Mote) -> None:
        """A message that comes before the program has set up its serial line is lost."""
        left = self._transcripts[mote].started_at + _BOOT_SECONDS - self.fleet.backend.now()
        self.fleet.lines.listen(max(left, 0))

    def transcript(self, mote: Mote) -> Transcript:
        """With all that has reached the host from a flashed mote."""
        self._require_open()
        transcript = self._transcripts[mote]
        if mote not in self._starting:
            for arrival, packet in mote.take_packets():
                if isinstance(packet, str):
                    transcript.add_text(packet)
                else:
                    fields = packet.source, packet.type, packet.payload, packet.destination
                    transcript.add(Frame(arrival - self.listener.began, *fields))
        return transcript

    def require_unbroken(self, mote: Mote) -> None:
        """A transcript with a hole says nothing about a program."""
        backend, transcript = self.fleet.backend, self._transcripts[mote]
        if mote.is_off or mote in self._starting:
            return
        problem = backend.link_problem(mote.id)
        if not problem and backend.link_breaks(mote.id) > transcript.link_breaks_before:
            problem = "its link was down for a while, so messages may be missing; check its cable"
        if problem:
            self._is_spoilt = True
            raise BrokenLink(f"{mote}: {problem}")

    def await_serial(self, is_done: Callable[[], bool], seconds: float) -> None:
        """A test may do this for every line. It asks nothing of a mote, so it needs no triage."""
        with self._watching(seconds):
            self.fleet.lines.listen_until(is_done, seconds)

    def start_images(self) -> None:
        """Start those that have been flashed since the last step, if there are any."""
        if self._starting:
            with self.running():
                pass

    def pass_over(self) -> None:
        """What the base station has heard so far is not for a later listen()."""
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
        """For a step that lets up to so much rack time pass."""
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
            self._begin_life(mote)
        self._starting.clear()
        self._findings.watch(self.images)

    def _begin(self) -> None:
        fleet, network = self.fleet, self.network
        keep = [*self.images, fleet.base] if self.images else []
        self._stack.enter_context(self._connection.working(self._budget.running_test.id, keep))
        self.triage.attempt(lambda: network.configure({}))
        self._listener = self._stack.enter_context(contextlib.closing(Listener(fleet)))
        self.pass_over()

    @contextlib.contextmanager
    def interrupted(self) -> Iterator[None]:
        """Lets other work have the motes. The test's images then start afresh, but no network."""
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
        self._budget.afford(seconds)
        self._budget.running_test.expect(seconds)
        try:
            with time_limit_as_error("the test"):
                yield
        except (FirmwareError, RackError):
            self._is_spoilt = True
            raise

    def close(self, is_cut_short: bool) -> None:
        """Ends with a roll call, unless the test has already met the trouble that it would find."""
        self._is_closed = True
        self._findings.report()
        user_images.switch_on(self.fleet, self.images)
        if is_cut_short or self._is_spoilt:
            with contextlib.suppress(_Abandoned), self._stack:
                raise _Abandoned
        self._stack.close()


class _Abandoned(Exception):
    pass
