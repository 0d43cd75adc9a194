import re

import pytest

from desync_hil.cli import main
from desync_hil.emulator import Emulator
from desync_hil.testbed import load_testbed


def test_calibration_finds_the_racks_noise_and_its_lines_go_in_the_file(suite, capsys):
    lossy = suite.write_testbed("lossy", 4, "emulator: {frame_loss: 0.03}")
    assert main(["calibrate", str(lossy), "--rounds", "2"]) == 0
    output, progress = capsys.readouterr()
    steps = [line for line in progress.splitlines() if not line.startswith("repeating")]
    assert [step.partition(",")[0] for step in steps] == [
        "surveying the air",
        "round 1 of 2",
        "round 2 of 2",
    ]
    lines = output[output.index("# σΔ") :]
    suite.testbed = suite.write_testbed("calibrated", 4, lines)
    noise = load_testbed(suite.testbed).noise
    assert noise.sigma_ms == pytest.approx(1.2 / 12**0.5, rel=0.05)
    assert noise.misfire == pytest.approx(0.03, rel=0.4)

    crystals = [board.ppm for board in Emulator(range(5), seed=0).boards.values()]
    found = [float(ppm) for ppm in re.findall(r"clock: (\S+) ppm", lines)]
    assert found == pytest.approx([ppm - crystals[0] for ppm in crystals[1:]], abs=0.2)
    assert suite.run("-k=noise", "--testbed-seed=1").status == 0
