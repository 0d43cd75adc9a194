"""A run's sessions on opaque racks, in this process and with no pytest around them."""

import contextlib

import yaml

from desync_hil import Rack
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.image import load_image
from desync_hil.rack.incidents import Incidents
from desync_hil.results.recorder import Recorder
from desync_hil.results.records import EndRecord
from desync_hil.results.run import Run, load_run
from desync_hil.results.summary import summarise
from desync_hil.runner.connection import Connection
from desync_hil.runner.context import Context
from desync_hil.runner.options import Options, Plan
from desync_hil.runner.perform import Runner
from desync_hil.session.header import describe
from desync_hil.testbed import load_testbed
from desync_hil.testbed.incidents import Incident
from seeded_faults import FAULTS, VARIANTS, build_changed

GOOD = "longer-retry-gap"  # another correct image than the shipped one


def image(name):
    """A seeded fault or a correct variant by its name, a change to the source, or `shipped`."""
    if name == "shipped":
        return shipped_image()
    change = (FAULTS | VARIANTS)[name]["change"] if isinstance(name, str) else name
    return load_image(build_changed(change))


class _Test:
    id = "test"

    def __init__(self):
        self.judged = {}

    def time_limit_as_error(self, work):
        return contextlib.nullcontext()

    def __getattr__(self, name):
        return lambda *arguments: None


class Sessions:
    def __init__(self, folder, nodes=4, spares=0, survey_s=10, noise=None, **emulator):
        roles = ["base", *["node"] * nodes, *["spare"] * spares]
        data = {
            "emulated": True,
            "radio": {"survey_s": survey_s},
            "noise": noise,
            "emulator": {"opaque": True, **emulator},
            "motes": [{"id": id, "role": role} for id, role in enumerate(roles)],
        }
        self.folder = folder / "out"
        self.folder.mkdir(parents=True)
        (folder / "room.yaml").write_text(yaml.safe_dump(data))
        self._testbed = load_testbed(folder / "room.yaml")
        self._number = 0

    @contextlib.contextmanager
    def session(self, firmware="shipped", control=None, budget=None, planned=()):
        """Give a Rack. There is no control unless one is named."""
        options = Options(
            (self._testbed,), 0, False, image(firmware), control and image(control), (),
            Plan("plan", (), (), None), "reference", None, 1, self.folder, self.folder, True, False,
            budget, 0,
        )  # fmt: skip
        earlier = load_run(self.folder) if self._number else Run()
        self._number += 1
        self.recorder = Recorder(self.folder, None, earlier, describe(options, 1, self._number))
        self.connection = Connection(options, 1, self.recorder, lambda text: None)
        self.runner = Runner(Context(options, self.recorder, self.connection, _Test()), planned)
        try:
            yield Rack(self.runner)
        finally:
            self.runner.close(is_cut_short=False)
            self.recorder.write(EndRecord(exit_status=0))
            self.recorder.close()

    @property
    def fleet(self):
        return self.connection.ready().network.fleet

    def strike(self, after=0, **incident):
        """Let an incident begin so many seconds from now, in place of any other."""
        backend = self.fleet.backend
        backend._incidents = Incidents([Incident(at=backend.now() + after, **incident)])

    @property
    def run(self):
        return load_run(self.folder)

    @property
    def summary(self):
        return summarise(self.run)

    @property
    def blames(self):
        return [each.blame for each in self.run.blames.values()]

    def steps(self, step):
        return [event.mote for event in self.run.events if event.step == step]


def links(*pairs, loss=1):
    return [{"from": sender, "to": receiver, "loss": loss} for sender, receiver in pairs]
