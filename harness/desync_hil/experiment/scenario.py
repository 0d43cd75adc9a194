"""A running network of the firmware under test, which nodes can leave and join."""

from collections.abc import Callable, Iterable, Sequence
from numbers import Integral
from typing import TypeGuard

import numpy as np
import numpy.typing as npt

from desync_hil.analysis.recording import Recording
from desync_hil.analysis.setup import Setup, check_runnable
from desync_hil.blame.signs import Sign, Suspicion
from desync_hil.errors import InputError
from desync_hil.experiment.conditions import Conditions
from desync_hil.experiment.listener import Listener
from desync_hil.experiment.network import Network
from desync_hil.experiment.trial import await_reports
from desync_hil.model import Cell
from desync_hil.rack.events import names
from desync_hil.rack.mote import Mote
from desync_hil.wire.air import FIRE, MIX

_BASE_LAG = 0.1  # seconds by which the base station's line may be behind the nodes'

#: Runs a step that takes about so many rack seconds, and deals with a Disturbance or passes it on.
Guard = Callable[[Callable[[], None], float], None]


class Unsettled(Suspicion):
    """A node had not reported by the model's deadline."""


class Scenario:
    """What `rack.start` returns. Nodes are named by their ids."""

    def __init__(
        self,
        network: Network,
        cell: Cell,
        conditions: Conditions,
        listener: Listener,
        guard: Guard = lambda step, seconds: step(),
    ) -> None:
        """Start the network by mixing its nodes, and raise Disturbance if that fails."""
        self._network = network
        self._conditions = conditions
        self._listener = listener
        self._guard = guard
        before = len(listener.frames)
        #: One for the start, and one for each change.
        self.recordings: list[Recording] = [network.mix(Setup.of(cell), [cell.threshold])]

        def after_mix() -> int:
            kinds = [frame.type for frame in listener.frames[before:]]
            return before + kinds.index(MIX) + 1 if MIX in kinds else 0

        started = len(listener.frames)
        network.fleet.lines.listen_until(lambda: bool(after_mix()), _BASE_LAG)
        #: Where this network's frames begin among the listener's.
        self.first_frame = after_mix() or started
        #: Where they end, once another network has taken its place.
        self.end_frame: int | None = None

    @property
    def nodes(self) -> list[int]:
        """The nodes that are in the network now."""
        return list(self.recordings[-1].nodes)

    @property
    def firings(self) -> dict[int, npt.NDArray[np.float64]]:
        """The times at which the base station heard each past or present node fire."""
        times: dict[int, list[float]] = {id: [] for each in self.recordings for id in each.nodes}
        for frame in self._listener.frames[self.first_frame : self.end_frame]:
            if frame.type == FIRE and frame.source in times:
                times[frame.source].append(frame.time)
        return {id: np.array(each) for id, each in times.items()}

    def settle(self) -> dict[int, int]:
        """Wait until every node has converged since the last change. Returns each one's k."""
        network, recording = self._network, self.recordings[-1]
        cell = recording.setup.cell(recording.thresholds[0])
        (last,) = self._conditions.deadlines_in(recording)
        found: dict[int, int] = {}

        def step() -> None:
            await_reports(network, recording, [last])
            network.linger(recording, 0.03)  # the base station's copy of the last frames
            for id, log in recording.nodes.items():
                k = log.k(0)
                if k is not None:
                    found[id] = k
            if late := [id for id in recording.nodes if id not in found]:
                self._conditions.note(recording)  # whose losses may show that the air has changed
                seen = f"{cell}: {names(late)} did not settle in {last} firings"
                raise Unsettled(Sign.OUTSIDE_MODEL, network.fleet.motes[late[0]].whose, seen, late)

        self._guard(step, last * cell.period)
        return found

    def remove(self, nodes: int | Iterable[int] = 1) -> list[int]:
        """Take out these nodes, or so many at random. Returns their ids."""
        present = self.nodes
        leaving = choose(nodes, present, "in the network", self._network.rng.sample)
        if len(present) - len(leaving) < 2:
            raise InputError(f"a network needs two nodes, and this one has only {len(present)}")
        self._regroup([id for id in present if id not in leaving])
        return leaving

    def add(self, nodes: int | Iterable[int] = 1) -> list[int]:
        """Bring in these nodes, or so many, each with a random phase. Returns their ids."""
        fleet, present = self._network.fleet, self.nodes
        if is_whole(nodes) and nodes > 0:
            fleet.nodes(len(present) + int(nodes))  # too small a rack is the rack's error
        idle = [mote.id for mote in fleet.nodes() if mote.id not in present]
        joining = choose(nodes, idle, "idle")
        self._regroup(present + joining)
        return joining

    def _regroup(self, ids: list[int]) -> None:
        """Go on with these nodes. Those who stay keep their phases, and are told the new W."""
        network, old = self._network, self.recordings[-1]
        motes: list[Mote] = [network.fleet.motes[id] for id in ids]
        check_runnable(old.setup._replace(nodes=len(ids)).cell(old.thresholds[0]))
        self._guard(lambda: self.recordings.append(network.regroup(old, motes)), 0)


def is_whole(value: object) -> TypeGuard[int]:
    """Whether a value is an integer. NumPy's integers are, and True and False are not."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def choose(
    nodes: object,
    among: Sequence[int],
    what: str,
    pick: Callable[[Sequence[int], int], Sequence[int]] = lambda among, count: among[:count],
) -> list[int]:
    """The ids that a test means by a count or a list. `what` says what `among` are."""
    known = f"the nodes that are {what} are {', '.join(map(str, among)) or 'none'}"
    if is_whole(nodes):
        if not 0 < nodes <= len(among):
            raise InputError(f"cannot take {nodes} nodes: {known}")
        return list(pick(among, int(nodes)))
    if isinstance(nodes, str | bytes) or not isinstance(nodes, Iterable) or not np.iterable(nodes):
        raise InputError(f"nodes must be a count or a list of ids, not {nodes!r}")
    ids = list(nodes)
    if strange := [id for id in ids if isinstance(id, bool | np.bool_) or id not in among]:
        raise InputError(f"cannot take node {strange[0]!r}: {known}")
    if not ids or len(set(ids)) < len(ids):
        raise InputError(f"name each node once, and one at least, not {ids!r}")
    return [int(id) for id in ids]
