"""The recipe in docs/reference/remote-motes.md, with a local shell for ssh."""

import os
import re
import subprocess
import sys

import pytest
import yaml

from desync_hil.rack.firmware import shipped_image
from servers import ROOT, SER2NET
from standin_rack import stand_in

SSH = """#!/bin/sh
while [ "$1" != -- ]; do shift; done
cd "hosts/$2" && shift 2 && exec sh -c "$*"
"""


@pytest.mark.slow
@pytest.mark.needs(SER2NET, "openocd")
def test_blank_remote_motes_are_flashed_on_their_own_host(site):
    section = (ROOT / "docs/reference/remote-motes.md").read_text().partition("## Flashing")[2]
    flasher, script = re.findall(r"(?s)```\w+\n(.*?)```", section)[:2]
    site.script("bin/ssh", SSH)
    site.script("hosts/127.0.0.1/imote2/flash", script)
    with stand_in(site.folder, speed=10) as rack:
        for mote in rack.testbed.motes:
            host, port = mote.jtag.address
            adapter = f"remote_bitbang host {host}\nremote_bitbang port {port}\n"
            file = f"hosts/127.0.0.1/imote2/mote-{mote.id}.cfg"
            site.script(file, f"adapter driver remote_bitbang\n{adapter}")
        lines = [(site.port(), rack.port(id), True) for id in range(3)]
        site.ser2net(lines)
        ports = [f"rfc2217://127.0.0.1:{port}" for port, *_ in lines]
        testbed = site.testbed(ports, **yaml.safe_load(flasher))
        env = os.environ | {"PATH": f"{site.folder / 'bin'}:{os.environ['PATH']}"}
        command = sys.executable, "-m", "desync_hil", "flash", testbed
        done = subprocess.run(command, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        for id in range(3):
            image = shipped_image().for_mote(id).data
            assert rack.read_flash(id, 0, len(image)) == image
