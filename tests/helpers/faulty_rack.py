"""An emulated rack that passes for a physical one, with faults to order."""

from collections import defaultdict

import pytest

from desync_hil.analysis.setup import Setup
from desync_hil.errors import RackError
from desync_hil.experiment.network import Network
from desync_hil.experiment.triage import Triage
from desync_hil.experiment.trial import run_trial
from desync_hil.rack.bring_up import bring_up
from desync_hil.rack.capabilities import Capabilities
from desync_hil.rack.emulated import EmulatedBackend
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.fleet import Fleet
from desync_hil.testbed import Testbed
from desync_hil.wire import commands, framing


class FaultyBackend(EmulatedBackend):
    emulated = False
    capabilities = Capabilities()

    def __init__(self, testbed):
        # As with real boards, a wrong `uid` in the file does not change theirs.
        motes = tuple(mote.model_copy(update={"uid": None}) for mote in testbed.motes)
        super().__init__(testbed.model_copy(update={"motes": motes}), seed=1)
        self.down = {}  # link problems by mote
        self.to_host = {}  # by mote: a function from a frame's bytes to what arrives instead
        self.to_mote = {}
        self.cables = {}  # the board that a mote's serial line leads to, if another
        self.cures = {}  # by (step, mote): what else that step does
        self.broken = {}  # by (step, mote): why it fails
        self.flashed = []
        self.on_mix = lambda: None
        self._agenda = []
        self._partial = defaultdict(bytes)

    def after(self, seconds, action):
        self._agenda.append((self.now() + seconds, action))
        self._agenda.sort(key=lambda entry: entry[0])

    def mute(self, mote, until=None):
        self.to_host[mote] = lambda frame: b""
        if until:
            self.cures[until, mote] = lambda: self.to_host.pop(mote, None)

    def read(self, until):
        while self._agenda and self._agenda[0][0] <= self.now():
            self._agenda.pop(0)[1]()
        chunks = []
        for board, data in super().read(min([until, *(at for at, _ in self._agenda)])):
            mote = self.cables.get(board, board)
            *bodies, self._partial[mote] = (self._partial[mote] + data).split(b"\x7e")
            change = self.to_host.get(mote, bytes)
            arrived = b"".join(change(b"\x7e" + body + b"\x7e") for body in bodies if body)
            if arrived and mote not in self.down:
                chunks.append((mote, arrived))
        return chunks

    def write(self, mote, data):
        if mote not in self.down:
            super().write(self.cables.get(mote, mote), self.to_mote.get(mote, bytes)(data))
            if framing.Decoder().feed(data)[0].type == commands.mix(1, 1).type:
                self.on_mix()

    def link_problem(self, mote):
        return self.down.get(mote)

    def flash(self, images):
        failures = {id: self.broken["flash", id] for id in images if ("flash", id) in self.broken}
        written = {id: image for id, image in images.items() if id not in failures}
        for id, image in written.items():
            self.flashed.append(id)
            self._step("flash", id)
            self.on_flash(id, image)
        return failures

    def on_flash(self, mote, image):
        super().flash({mote: image})

    def reset(self, mote):
        self._step("reset", mote)
        return super().reset(mote)

    def power_cycle(self, mote):
        self._step("power cycle", mote)
        return super().power_cycle(mote)

    def _step(self, step, mote):
        if (step, mote) in self.broken:
            raise RackError(self.broken[step, mote])
        self.cures.get((step, mote), lambda: None)()


class Lab:
    """Base 0, nodes from 1, then the spares."""

    def __init__(self, nodes=4, spares=0, flasher="openocd", uids=None):
        roles = ["base", *["node"] * nodes, *["spare"] * spares]
        motes = [{"id": id, "role": r, "uid": (uids or {}).get(id)} for id, r in enumerate(roles)]
        flasher = {"kind": "command", "command": "true"} if flasher == "command" else flasher
        self.testbed = Testbed(
            name="lab", emulated=True, emulator={"frame_loss": 0}, flasher=flasher, motes=motes
        )
        self.backend = FaultyBackend(self.testbed)
        self.backend.can_flash = flasher != "none"
        self.events, self.voids = [], []

    def preload(self, image=None):
        EmulatedBackend.flash(self.backend, dict.fromkeys(self.boards, image or shipped_image()))
        return self

    @property
    def boards(self):
        return self.backend.emulator.boards

    def bring_up(self, image=...):
        image = shipped_image() if image is ... else image
        self.fleet = Fleet(self.testbed, self.backend, image, self.events.append)
        bring_up(self.fleet)
        self.triage = Triage(Network(self.fleet), self.voids.append, lambda text: None)
        return self

    def mid_trial(self, action, times=1):
        """Do this three seconds into each of the next trials."""
        left = iter(range(times))
        self.backend.on_mix = lambda: next(left, None) is None or self.backend.after(3, action)

    def trial(self, nodes=4):
        """The k of each mote."""
        setup, network = Setup("pco", nodes, 0.75), self.triage.network
        (sample,) = self.triage.attempt(lambda: run_trial(network, setup, {0.02: 40})).samples
        assert not sample.untrue
        assert None not in sample.k
        return dict(zip(sample.motes, sample.k, strict=True))

    def steps(self, mote):
        return [e.step for e in self.events if e.mote == mote and e.step != "flash"]

    @property
    def quarantined(self):
        return {id: mote.quarantined for id, mote in self.fleet.motes.items() if mote.quarantined}


@pytest.fixture
def make_lab():
    labs = []

    def make(**options):
        labs.append(Lab(**options))
        return labs[-1]

    yield make
    for lab in labs:
        lab.backend.close()


@pytest.fixture
def lab(make_lab):
    """Four nodes and a spare, brought up."""
    return make_lab(spares=1).bring_up()
