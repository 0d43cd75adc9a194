"""The checks that talk to motes directly, on a rack whose lines are slow and lossy."""

import pytest

from desync_hil import Noise, assert_within_limits
from desync_hil.analysis.rack_air import RackAir
from desync_hil.checks import CHECKS, Context
from desync_hil.experiment.conditions import Conditions
from desync_hil.experiment.network import Network
from desync_hil.experiment.triage import Triage
from desync_hil.rack.bring_up import bring_up
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.fleet import Fleet
from desync_hil.testbed import Testbed as Bed
from distant_rack import DistantBackend

DIRECT = "protocol messages radio period commands walks own-log rough-line transmit rough-channel"


@pytest.fixture(scope="module")
def triage():
    motes = [{"id": 40, "role": "base"}, {"id": 300}, {"id": 0}, {"id": 65534}]
    radio, flaws = {"channel": 11, "power": 7}, {"frame_loss": 0.02}
    testbed = Bed(name="far", emulated=True, emulator=flaws, radio=radio, motes=motes)
    backend = DistantBackend(testbed, seed=1, delay=0.05, line_loss=0.002)
    fleet = Fleet(testbed, backend, shipped_image(), lambda event: None)
    bring_up(fleet)
    yield Triage(Network(fleet), lambda reason: None, lambda text: None)
    backend.close()


@pytest.mark.parametrize("name", DIRECT.split())
def test_good_firmware_passes(name, triage):
    conditions = Conditions(triage.network.fleet, Noise().sigma_ms, RackAir(misfire=0.02))
    measurements = CHECKS[name].run(Context(triage, conditions, lambda survey: None))
    assert_within_limits(measurements)
    untried = [each.name for each in measurements if not each.tried]
    assert len(untried) == {"radio": 2, "transmit": 1}.get(name, 0), untried
