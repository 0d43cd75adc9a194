"""The rack for one piece of work after another: opened when first needed, and left quiet."""

import contextlib
import logging
from collections import Counter
from collections.abc import Callable, Collection, Iterator

from desync_hil.errors import DesyncHilError, FatalRackError, RackError
from desync_hil.experiment.disturbance import Disturbance
from desync_hil.experiment.network import Network
from desync_hil.experiment.triage import Triage
from desync_hil.rack import user_images
from desync_hil.rack.backend import Backend
from desync_hil.rack.bring_up import bring_up
from desync_hil.rack.events import Event, Step, names
from desync_hil.rack.fleet import LONG_PORT_SECONDS, Fleet
from desync_hil.rack.image import Image
from desync_hil.rack.mote import Mote
from desync_hil.rack.opening import open_backend
from desync_hil.results.recorder import Recorder
from desync_hil.runner.coverage import CoverageLog
from desync_hil.runner.options import Options

_log = logging.getLogger("desync_hil")
# A mote that is taken back and lost again stays out this long, and four times longer each time.
_STAY_OUT_SECONDS = 300.0


class Connection:
    def __init__(
        self, options: Options, seed: int, recorder: Recorder, progress: Callable[[str], None]
    ) -> None:
        self._options = options
        self._seed = seed
        self._recorder = recorder
        self._progress = progress
        self._backend: Backend | None = None
        self._triage: Triage | None = None
        self._broken: DesyncHilError | None = None
        self._has_lent_control = False
        self._times_taken_back: Counter[Mote] = Counter()
        self._stays_out_until: dict[Mote, float] = {}
        self._never_came_back: set[Mote] = set()
        self.coverage = CoverageLog(options.image if options.coverage else None, recorder)

    @contextlib.contextmanager
    def working(
        self,
        label: str,
        keep: Collection[Mote] = (),
        *,
        control: Image | None = None,
        repeat: int = 0,
    ) -> Iterator[Triage]:
        """Give one piece of work the rack, renewed where it can be, and leave it quiet afterwards.

        With the run's seed, `label` fixes the random numbers of the work. Every mote has the
        firmware under test, but for those to `keep` as they are. With a `control`, every mote has
        that. A `repeat` makes the same choices, but an emulated air has other luck.
        """
        triage = self.ready()
        network = triage.network
        fleet = network.fleet
        luck = f"{label} {repeat}" if repeat else label
        if self._has_lent_control:
            keep = [mote for mote in keep if mote.is_foreign]
        self._has_lent_control, borrowers = bool(control), []
        try:
            is_renewed = user_images.renew(fleet, luck, fleet.usable if control else keep)
            if control:
                borrowers = fleet.usable
                user_images.lend(fleet, borrowers, control)
            network.reseed(f"{self._seed} {label}", is_renewed)
            for mote in network.fleet.usable:
                mote.doubt_settings()  # an earlier test may have been cut short
            yield triage
            triage.conclude()
        finally:
            for mote in borrowers:
                if mote.quarantined and not fleet.unlinked([mote]):
                    fleet.reinstate(mote, "its trouble may have been the control's")
            self._recorder.health(fleet)
            self.coverage.note()

    def take_back(self) -> bool:
        """Try the motes in quarantine again, for work that has too few. Return whether any is fit.

        A lost port is waited for once. A mote that keeps failing is tried ever more seldom.
        """
        fleet = self.ready().network.fleet
        lost = [mote for mote in fleet.motes.values() if mote.quarantined]
        due = [mote for mote in lost if fleet.seconds >= self._stays_out_until.get(mote, 0)]
        if not due:
            return False
        awaited = [mote for mote in due if mote not in self._never_came_back]
        if missing := fleet.unlinked(awaited):
            self._progress(f"waiting for the port of {names(missing)}")
            fleet.await_ports(missing, LONG_PORT_SECONDS)
        self._never_came_back = {*self._never_came_back - set(due), *fleet.unlinked(due)}
        for mote in due:
            seconds = _STAY_OUT_SECONDS * 4 ** self._times_taken_back[mote]
            self._stays_out_until[mote] = fleet.seconds + seconds
            self._times_taken_back[mote] += 1
        linked = [mote for mote in due if mote not in self._never_came_back]
        if linked:
            user_images.take_back(fleet, linked)
        return any(not mote.quarantined for mote in linked)

    def ready(self) -> Triage:
        if self._broken:
            raise self._broken
        if self._triage is None:
            try:
                self._triage = self._bring_up()
            except DesyncHilError as error:
                fatal = isinstance(error, RackError)
                self._broken = FatalRackError(str(error)) if fatal else error
                raise self._broken from None
        return self._triage

    def close(self) -> None:
        try:
            self.coverage.note()
            if self._triage and not self._options.emulated:
                self._leave_quiet(self._triage.network)
        finally:
            if self._backend:
                self._backend.close()

    def _leave_quiet(self, network: Network) -> None:
        with contextlib.suppress(DesyncHilError, Disturbance):
            network.configure({})
        with contextlib.suppress(DesyncHilError):
            user_images.restore(network.fleet)

    def _bring_up(self) -> Triage:
        options, recorder, run = self._options, self._recorder, self._recorder.run
        self._backend = self._backend or open_backend(
            options.testbed,
            emulate=options.emulate,
            seed=self._seed,
            wait=options.wait,
            gdb=options.gdb,
            session=recorder.session,
            results=recorder.folder,
        )
        self.coverage.watch(self._backend)
        fleet = Fleet(options.testbed, self._backend, options.image, self._report, recorder.tap)
        recorder.rack_seconds = lambda: fleet.seconds
        bring_up(fleet)
        if options.image is None and run.builds and fleet.builds != run.builds:
            raise RackError("the motes run another build than the run to resume; start a new run")
        return Triage(Network(fleet), self.voided, self._progress, run.hangs(options.testbed.name))

    def _report(self, event: Event) -> None:
        level = logging.INFO if event.step == Step.FLASH else logging.WARNING
        _log.log(level, "mote %d: %s: %s", *event)
        self._recorder.event(*event)
        if self._triage and event.step != Step.FLASH:  # so that a kill cannot lose a hang
            self._recorder.health(self._triage.network.fleet)
        self._progress(f"mote {event.mote}: {event.step}: {event.detail}")

    def voided(self, reason: str) -> None:
        _log.warning("void, to be repeated: %s", reason)
        self._recorder.event(None, Step.VOID, reason)
