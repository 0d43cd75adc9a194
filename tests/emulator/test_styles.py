"""Correct firmware works however it waits. tools/correct_builds.py runs whole plans on these."""

import pytest

from bare_rack import BareRack
from correct_builds import BUILDS, build_image
from desync_hil.rack.image import load_image
from desync_hil.wire import commands
from desync_hil.wire.messages import Hello, Report
from desync_hil.wire.settings import Role, Settings


@pytest.mark.parametrize("name", ["spinning", "counted-delay", "thumb", "double-costs"])
def test_three_nodes_converge(name, tmp_path):
    image = load_image(build_image(name, tmp_path))
    rack = BareRack([image.data] * 3, cost_scale=BUILDS[name].cost_scale).run(0.3)
    for id in range(3):
        settings = Settings(id, Role.NODE, nodes=3, alpha=7500, thresholds=(2000, 0, 0, 0))
        rack.send(id, commands.configure(settings))
    rack.send(1, commands.mix(1, 7)).run(60)
    for id in range(3):
        assert [hello.faults for hello in rack.messages(id, Hello)] == [0]
        assert len(rack.messages(id, Report)) == 1
