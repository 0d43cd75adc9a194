import re

import pytest
from pydantic import ValidationError

from desync_hil.testbed import CommandFlasher, CommandPower, MoteEntry

MOTE = MoteEntry(id=7, jtag={"usb_path": "1-3.10"}, power={"outlet": "A 3; B"})


def test_values_stay_inside_their_word():
    flasher = CommandFlasher(command="make 'my rack' reinstall,{id} \\\n F={image} {port} {jtag}\n")
    assert flasher.argv(MOTE, "a b/$(x) {id}.bin", "/dev/ttyUSB1") == [
        "make",
        "my rack",
        "reinstall,7",
        "F=a b/$(x) {id}.bin",
        "/dev/ttyUSB1",
        "1-3.10",
    ]


@pytest.mark.parametrize(
    ("command", "argv"),
    [
        ("tool {{id}} '&&'", ["tool", "{id}", "&&"]),
        ("""sh -c 'tool {id} "$1"' sh {image}""", ["sh", "-c", 'tool 7 "$1"', "sh", "i"]),
        ("bash flash.sh -c {image}", ["bash", "flash.sh", "-c", "i"]),
    ],
)
def test_commands_that_only_look_unsafe(command, argv):
    assert CommandFlasher(command=command).argv(MOTE, "i", "p") == argv


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("", "names no program"),
        ("tool {imgae}", "did you mean '{image}'?"),
        ("tool {image.__class__}", "unknown placeholder"),
        ("tool 'open", "check its quotes"),
        ("make && tool {image}", "'&&' needs a shell"),
        ("make\ntool {image}", "'\\n' needs a shell"),
        ("ID={id} make", "put 'env' before it"),
        (["tool", {"image": None}], "quote words like '{id}'"),
        (["/bin/sh", "-ec", "tool {image}"], "{image} would become shell syntax"),
        ("sudo bash -o pipefail -c 'tool {port}'", "{port} would become shell syntax"),
    ],
)
def test_bad_commands(command, cause):
    with pytest.raises(ValidationError, match=re.escape(cause)):
        CommandFlasher(command=command)


def test_power_command():
    power = CommandPower(command="pdu {outlet} {state}")
    assert power.argv(MOTE, "off") == ["pdu", "A 3; B", "off"]
    assert power.switches(MOTE)
    assert not power.switches(MoteEntry(id=1))
    assert CommandPower(command="pdu {id} {state}").switches(MoteEntry(id=1))
    with pytest.raises(ValidationError, match="cannot tell off from on"):
        CommandPower(command="pdu {outlet}")
