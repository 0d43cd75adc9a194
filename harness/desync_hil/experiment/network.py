"""The motes as a network: settings, clock trims, mixes, and following a trial as it runs."""

import random
from collections.abc import Callable, Mapping, Sequence

from desync_hil.analysis.rack_air import RackAir
from desync_hil.analysis.recording import NodeLog, Recording
from desync_hil.analysis.setup import Setup
from desync_hil.analysis.survey import Survey
from desync_hil.blame.signs import Sign
from desync_hil.experiment.disturbance import Disturbance, Symptom
from desync_hil.rack.events import names
from desync_hil.rack.fleet import Fleet
from desync_hil.rack.mote import Mote, suspect
from desync_hil.wire import commands, ticks
from desync_hil.wire.commands import Command
from desync_hil.wire.messages import CurrentSettings, Done, Heard, Hello, Message, Status
from desync_hil.wire.settings import TRIM_PER_PPM, Role, Settings

_SURVEY_SECONDS = 8.0
_SURVEY_PROBES = 32
_TRIM_LIFE_SECONDS = 1800.0  # crystals drift with the temperature
_TRIM_MAX_PPM = 327
_START_WAIT_SECONDS = 1.5
_SILENT_PERIODS = 4  # PCO can push a firing back by most of a period, and more than once


class Network:
    """Runs trials on a fleet. Each method raises Disturbance when the rack spoils its work."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.rng = random.Random(0)
        #: The best that is known of the air, by which losses are told from faults.
        self.air = RackAir.stated(fleet.testbed)
        self.ppm: dict[int, float] = {}
        self._surveyed: list[Mote] = []
        self._surveyed_at = 0.0
        self._number = 0
        self._lost_before: dict[Mote, int] = {}  # at the start of the latest recording

    def reseed(self, seed: str, renewed: bool) -> None:
        self.rng.seed(seed)
        # Not 1 every time, so that nothing left over from earlier work is taken for ours.
        self._number = self.rng.randrange(1 << 16)
        if renewed:
            self.distrust_clocks()

    def adopt(self, air: RackAir, base_for: int | None = None) -> None:
        """Go by these figures from now on, and put the best connected nodes first.

        With `base_for`, also choose the base station that suits work on so many nodes. For 0
        nodes that is always the testbed's own.
        """
        fleet, testbed = self.fleet, self.fleet.testbed
        self.air = air
        others = [entry.id for entry in (*testbed.nodes, *testbed.spares)]
        if base_for is not None:
            fit = [id for id in others if not fleet.motes[id].quarantined]
            fleet.preferred_base = air.best_base(testbed.base.id, fit, base_for)
        rest = [id for id in (*others, testbed.base.id) if id != fleet.preferred_base]
        fleet.preference = air.ranked(rest, fleet.base.id)

    def distrust_clocks(self) -> None:
        self._surveyed = []

    def idle_settings(self, mote: Mote, role: Role) -> Settings:
        radio = self.fleet.testbed.radio
        return Settings(mote.id, role, channel=radio.channel, power=radio.power)

    def command(self, orders: Mapping[Mote, Command]) -> None:
        """Have the motes carry out these commands."""
        if silent := self.fleet.lines.ask(orders):
            raise Disturbance(Symptom.NO_ANSWER, silent, f"no answer to {orders[silent[0]].name}")
        for mote, order in orders.items():
            if isinstance(mote.answer, Done) and mote.answer.status:
                status = mote.answer.status
                if status == Status.NO_RADIO or (status == Status.WRONG_ROLE and not mote.settings):
                    raise Disturbance(Symptom.REFUSED, [mote], f"refused {order.name}")
                reason = Status(status).name if status in list(Status) else f"status {status}"
                seen = f"{mote} refused a valid {order.name} command: {reason}"
                raise suspect(Sign.WRONG_ANSWER, [mote], seen)

    def configure(self, nodes: Mapping[Mote, Settings]) -> None:
        """Set up these nodes and the base station, and silence every other mote."""
        base = self.fleet.base
        wanted = {mote: self.idle_settings(mote, Role.OFF) for mote in self.fleet.usable}
        wanted |= {base: self.idle_settings(base, Role.BASE), **nodes}
        self.apply({mote: new for mote, new in wanted.items() if mote.settings != new})
        self.fleet.lines.discard()

    def apply(self, settings: Mapping[Mote, Settings]) -> None:
        """Configure just these motes, which stops them."""
        for mote in settings:
            mote.doubt_settings()
        retries = {mote: mote.tally["retries"] for mote in settings}
        self.command({mote: commands.configure(new) for mote, new in settings.items()})
        for mote, new in settings.items():
            found = mote.answer.settings if isinstance(mote.answer, CurrentSettings) else None
            if found != new:
                seen = f"{mote} read back other settings: {_difference(new, found)}"
                raise suspect(Sign.WRONG_ANSWER, [mote], seen)
            mote.note_settings(new)
        # A repeat may still be on its way, and would stop a trial that another mote has begun.
        if repeated := [mote for mote in settings if mote.tally["retries"] > retries[mote]]:
            self.command(dict.fromkeys(repeated, commands.READ_SETTINGS))

    def _survey_clocks(self, nodes: Sequence[Mote], probes: int, seconds: float) -> Survey:
        """Have the nodes send at least `probes` probes in turn, over at least `seconds`."""
        self.configure({mote: self.idle_settings(mote, Role.NODE) for mote in nodes})
        survey, now = Survey(self.fleet.base.id), self.fleet.backend.now
        sent_at: dict[int, float] = {}
        for count in range(2 * probes):
            if count >= probes and (survey.span >= seconds or not survey.span):
                break
            # The base station's clock says when it is enough: a stand-in's may outrun ours.
            if count >= 2 * len(nodes) + 8 and survey.span >= 2 * seconds:
                break
            gap = max(seconds / (probes - 1) / _pace(survey, sent_at), 0.02)
            began = now()
            sent_at[self.probe(survey, nodes[count % len(nodes)], gap)] = began
        return survey

    def probe(self, survey: Survey, sender: Mote, seconds: float) -> int:
        """Have a probe sent, and take in the probes that come for so long. Returns its number."""
        number, until = self.next_number(), self.fleet.backend.now() + seconds
        survey.senders[number] = sender.id
        self.command({sender: commands.probe(number)})
        self.take_probes(survey, until)
        return number

    def take_probes(self, survey: Survey, until: float) -> None:
        while received := self.next_message(until):
            if isinstance(received[1], Heard):
                survey.add(received[0].id, received[1])

    def trim_clocks(self) -> None:
        """Measure every clock against the base station's, unless that was done lately."""
        base, nodes, now = self.fleet.base, self.fleet.nodes(), self.fleet.backend.now
        if self._surveyed == [base, *nodes] and now() - self._surveyed_at < _TRIM_LIFE_SECONDS:
            return
        survey = self._survey_clocks(nodes, max(_SURVEY_PROBES, 2 * len(nodes)), _SURVEY_SECONDS)
        _check_radios(survey, base, nodes)
        for mote in nodes:
            ppm = survey.ppm(mote.id)
            if ppm is None:
                raise Disturbance(Symptom.DEAF, [mote], "heard too few probes to trim its clock")
            if abs(ppm) > _TRIM_MAX_PPM:
                text = f"its clock is {ppm:+.0f} ppm off the base station's, too far to trim"
                raise Disturbance(Symptom.DEAF, [mote], text)
            self.ppm[mote.id] = ppm
        self._surveyed, self._surveyed_at = [base, *nodes], now()

    def node_settings(self, mote: Mote, setup: Setup, thresholds: Sequence[float]) -> Settings:
        trim = round(self.ppm[mote.id] * TRIM_PER_PPM)
        return setup.settings(self.idle_settings(mote, Role.NODE)._replace(trim=trim), thresholds)

    def prepare(
        self, setup: Setup, thresholds: Sequence[float], count: int | Sequence[Mote] = 0
    ) -> list[Mote]:
        """Make the rack ready for trials on these nodes or so many, by default W. Returns them."""
        nodes = self.fleet.nodes(count or setup.nodes) if isinstance(count, int) else list(count)
        self.trim_clocks()
        self.configure({mote: self.node_settings(mote, setup, thresholds) for mote in nodes})
        return nodes

    def mix(
        self, setup: Setup, thresholds: Sequence[float], count: int | Sequence[Mote] = 0
    ) -> Recording:
        """Start a trial, by having a random node broadcast the mix."""
        nodes = self.prepare(setup, thresholds, count)
        recording = self._recording(setup, thresholds, nodes)
        mixer = self.rng.choice(self._well_heard(nodes) or nodes)
        recording.mixer, recording.seed = mixer.id, self.rng.getrandbits(32)
        self.command({mixer: commands.mix(recording.number, recording.seed)})
        self._await_start(recording)
        return recording

    def _well_heard(self, nodes: Sequence[Mote]) -> list[Mote]:
        """Return the nodes that have no weak link to any of the others."""
        air = self.air
        return [a for a in nodes if all(air.loss(a.id, b.id) <= air.link_loss for b in nodes)]

    def regroup(self, old: Recording, nodes: Sequence[Mote]) -> Recording:
        """Go on with other nodes and no mix: those who stay keep their phases."""
        setup = old.setup._replace(nodes=len(nodes))
        leaving = [m for m in self.fleet.usable if m.id in old.nodes and m not in nodes]
        joining = [mote for mote in nodes if mote.id not in old.nodes]
        self.apply(
            {mote: self.idle_settings(mote, Role.OFF) for mote in leaving}
            | {mote: self.node_settings(mote, setup, old.thresholds) for mote in joining}
        )
        self.fleet.lines.discard()
        recording = self._recording(setup, old.thresholds, nodes)
        order = commands.join(recording.number, self.rng.getrandbits(32), len(nodes))
        self.command(dict.fromkeys(nodes, order))
        for mote in nodes:
            mote.note_settings(self.node_settings(mote, setup, old.thresholds))
        self._await_start(recording)
        return recording

    def follow(self, recording: Recording, is_done: Callable[[], bool]) -> None:
        """Record until `is_done`, which is asked after every message from a node.

        The base station must have heard a fire too, or a short trial would not show its loss. If
        all fires collide, a damaged one that it passes on after the end will do.
        """
        now, base = self.fleet.backend.now, self.fleet.base
        patience = _SILENT_PERIODS * recording.setup.period + 2
        spoke = dict.fromkeys([*recording.nodes, base.id], now())
        check_at = now() + patience
        done = is_done()
        while not (done and any(log.heard for log in recording.nodes.values())):
            if received := self.next_message(check_at):
                mote, message = received
                self._record(recording, mote, message)
                if done and mote is base and isinstance(message, Heard) and not message.intact:
                    return
                if mote is base or message.trial == recording.number:
                    spoke[mote.id] = now()
                    done = mote is not base and is_done()
                if now() < check_at:
                    continue
            check_at = min(spoke.values()) + patience
            if check_at <= now():
                late = [self.fleet.motes[id] for id, at in spoke.items() if at + patience <= now()]
                late = [mote for mote in late if mote is not base] or late
                symptom = Symptom.DEAF if base in late else Symptom.STOPPED
                raise Disturbance(symptom, late, f"silent for {patience:g} s", recording)

    def linger(self, recording: Recording, seconds: float) -> None:
        """Record for a little longer, for what is still on its way."""
        until = self.fleet.backend.now() + seconds
        while received := self.next_message(until):
            self._record(recording, *received)

    def _recording(
        self, setup: Setup, thresholds: Sequence[float], nodes: Sequence[Mote]
    ) -> Recording:
        self._lost_before = {mote: mote.tally["lost"] for mote in self.fleet.usable}
        rates = {m.id: ticks.TICKS_PER_SECOND * (1 + self.ppm[m.id] / 1e6) for m in nodes}
        logs = {id: NodeLog(rate) for id, rate in rates.items()}
        return Recording(setup, tuple(thresholds), self.next_number(), logs)

    def _await_start(self, recording: Recording) -> None:
        until = self.fleet.backend.now() + _START_WAIT_SECONDS
        while missing := [id for id, log in recording.nodes.items() if log.start is None]:
            received = self.next_message(until)
            if not received:
                motes = [self.fleet.motes[id] for id in missing]
                raise Disturbance(Symptom.MISSED_MIX, motes, "missed the mix")
            self._record(recording, *received)

    def _record(self, recording: Recording, mote: Mote, message: Message) -> None:
        lossless = mote.tally["lost"] == self._lost_before[mote]
        if mote.id in recording.nodes:
            recording.nodes[mote.id].is_whole = lossless
            recording.add(mote.id, message, self.fleet.seconds)
        elif mote is self.fleet.base and isinstance(message, Heard):
            recording.base_is_whole = lossless
            recording.add_heard(message)
            if recording.strangers:
                raise Disturbance(
                    Symptom.STRANGER,
                    [self.fleet.motes[id] for id in recording.strangers & self.fleet.motes.keys()],
                    f"fires from {names(sorted(recording.strangers))} are on channel "
                    f"{self.fleet.testbed.radio.channel}, outside this trial",
                )

    def next_message(self, until: float) -> tuple[Mote, Message] | None:
        while received := self.fleet.lines.next(until):
            mote, message = received
            if mote.quarantined:
                continue
            if isinstance(message, Hello):
                raise Disturbance(Symptom.REBOOTED, [mote], "rebooted")
            return received
        return None

    def next_number(self) -> int:
        self._number = self._number % 0xFFFF + 1
        return self._number


def _pace(survey: Survey, sent_at: Mapping[int, float]) -> float:
    """The motes' seconds in one of ours: 1, except on a stand-in with a speed of its own."""
    times = [sent_at[number] for number in survey.stamps[survey.base]]
    return max(round(survey.span / (max(times) - min(times)), 1), 0.1) if len(times) > 1 else 1


def _difference(wanted: Settings, found: Settings | None) -> str:
    if found is None:
        return "it answered without any"
    pairs = zip(Settings._fields, wanted, found, strict=True)
    return ", ".join(f"{name} is {got}, not {sent}" for name, sent, got in pairs if got != sent)


def _check_radios(survey: Survey, base: Mote, nodes: Sequence[Mote]) -> None:
    def hears(mote: Mote) -> bool:
        return any(survey.link(other.id, mote.id)[0] for other in nodes if other is not mote)

    deaf = [mote for mote in (base, *nodes) if not hears(mote)]
    if len(deaf) > len(nodes):
        raise Disturbance(Symptom.NO_RADIO, [], "no mote hears any other's probes")
    if deaf:
        raise Disturbance(
            Symptom.DEAF, deaf, "hears no other mote", hardware_cure="check its antenna"
        )
    others = {base, *nodes}
    mute = [m for m in nodes if not any(survey.link(m.id, o.id)[0] for o in others - {m})]
    if mute:
        raise Disturbance(
            Symptom.DEAF, mute, "is heard by no other mote", hardware_cure="check its antenna"
        )
