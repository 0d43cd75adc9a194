"""What a testbed file may say, and that it can be written back."""

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from checkout import ROOT
from desync_hil.errors import InputError
from desync_hil.testbed import Testbed, dump_testbed, load_testbed

RACK = """\
name: lab1
radio: {channel: 26, power: 31}
noise: {sigma_ms: 0.34, misfire: 0.004}      # what the model assumes
flasher: {kind: openocd, interface: interface/ftdi/olimex-jtag-tiny.cfg, speed_khz: 1000}
motes:
  - {id: 0, role: base, port: {usb_serial: FTE0A1B2, interface: 1}, jtag: {usb_serial: OL01A2B3}}
  - {id: 1, port: {usb_path: 1-2.3, interface: 1}, jtag: {usb_path: 1-3.3}}
  - {id: 2, port: /dev/ttyUSB5, jtag: {usb_serial: OL01A2B5}}   # or a pyserial URL
"""
quick = settings(derandomize=True, max_examples=150, deadline=None, database=None)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("racks") / "bench.yaml"

    def load(text):
        path.write_text(text, encoding="utf-8")
        return load_testbed(path)

    return load


def mote(fields):
    return f"  - {{id: 3, {fields}}}\n"


def test_roles_keep_file_order(load):
    testbed = load(
        "emulated: yes\nmotes: [{id: 9}, {id: 7, role: Spare}, {id: 5, role: base}, {id: 2}]"
    )
    assert testbed.base.id == 5
    assert [node.id for node in testbed.nodes] == [9, 2]
    assert [spare.id for spare in testbed.spares] == [7]
    assert (testbed.name, testbed.path.name) == ("bench", "bench.yaml")


def test_remote_bitbang_needs_no_interface_file(load):
    motes = "".join(
        f"- {{id: {n}, role: {role}, port: /dev/{n}, jtag: {{remote_bitbang: localhost:7{n}}}}}\n"
        for n, role in enumerate(["base", "node", "node"])
    )
    assert load(f"flasher: OpenOCD\nmotes:\n{motes}").base.jtag.address == ("localhost", 70)


def test_uid_is_hex_text(load):
    entry = load(RACK.replace("id: 2,", "id: 2, uid: 00012E34,")).motes[2]
    assert (entry.uid, entry.uid_value) == ("00012E34", 0x12E34)


CABLES = "port: /dev/a, jtag: {usb_serial: A}"
REFUSED = {
    "later format": ("format: 2\nracks: []\n", ":1: format: format 2 is newer"),
    "channel": (RACK.replace("26", "27"), ":2: radio.channel: 27 is out of range"),
    "misfire": (RACK.replace("0.004", "1"), ":3: noise.misfire: 1 is out of range"),
    "kind": (RACK.replace("openocd", "opnocd"), ":4: flasher.kind: 'opnocd' is not allowed; did"),
    "no kind": (RACK.replace("kind: openocd,", ""), ":4: flasher: needs a 'kind'"),
    "no interface": (re.sub(r"interface: i\S+", "", RACK), ":4: flasher: 'interface' is missing"),
    "no command": (RACK + "power: command", ":9: power: 'command' is missing"),
    "no motes": ("name: x", "'motes' is missing"),
    "broadcast id": (RACK.replace("id: 2", "id: 65535"), ":8: motes[2].id: 65535 is out of range"),
    "no base": (RACK.replace("role: base,", ""), "give one mote 'role: base'"),
    "two bases": (RACK + mote(f"role: base, {CABLES}"), ":9: motes[3].role: same as motes[0].role"),
    "no port": (RACK + mote("jtag: {usb_serial: A}"), ":9: motes[3]: mote 3 has no 'port'"),
    "no jtag": (RACK + mote("port: /dev/a"), ":9: motes[3]: mote 3 has no 'jtag'"),
    "same id": (RACK.replace("id: 2", "id: 0x1"), ":8: motes[2].id: same as motes[1].id on line 7"),
    "same port": (
        RACK + mote("port: serial@/dev//ttyUSB5:micaz, jtag: {usb_serial: A}"),
        ":9: motes[3].port: same as motes[2].port on line 8",
    ),
    "same jtag": (RACK.replace("OL01A2B5", "OL01A2B3"), "duplicate jtag (OL01A2B3)"),
    "same uid": (
        RACK.replace("id: 1,", "id: 1, uid: 0x1a,").replace("id: 2,", "id: 2, uid: 001A,"),
        "duplicate uid",
    ),
    "same outlet": (RACK.replace("jtag:", "power: {outlet: A}, jtag:"), "duplicate power"),
    "erased uid": (RACK + mote(f"uid: ffffffff, {CABLES}"), "erased flash"),
    "two ways": (RACK.replace("1-3.3", "1-3.3, usb_serial: A"), ":7: motes[1].jtag: give exactly"),
    "sysfs path": (RACK.replace("1-2.3", "1-2.3:1.1"), ":7: motes[1].port.usb_path: found"),
    "port key": (RACK.replace("usb_path: 1-2", "usbpath: 1-2"), "did you mean 'usb_path'?"),
    "invisible": (RACK.replace("FTE0", "FT\u200bE0"), "invisible characters"),
    "outlet on a hub": (
        RACK + mote(f"power: {{outlet: A}}, {CABLES}") + "power: uhubctl",
        ":9: motes[3].power: uhubctl has no outlets",
    ),
    "hub on a command": (
        RACK
        + mote(f"power: {{hub: 1-2, port: 3}}, {CABLES}")
        + "power: {kind: command, command: 'pdu {state}'}",
        ":9: motes[3].power: a power command has no hubs",
    ),
}


@pytest.mark.parametrize(("text", "message"), REFUSED.values(), ids=REFUSED)
def test_one_mistake_gets_one_message(load, text, message):
    with pytest.raises(InputError) as refusal:
        load(text)
    [line] = str(refusal.value).splitlines()
    assert message in line


awkward = st.sampled_from(["null", "~", "<<", "007", "1e3", " a ", "a: b", "#", "$(x) [y]", "📡"])
texts = awkward | st.text(st.characters(categories=["L", "N", "P", "S", "Zs"]), min_size=1)


@quick
@given(text=texts.filter(lambda text: text.strip() and "\ufffd" not in text), loss=st.floats(0, 1))
def test_yaml_and_json_load_back_equal(load, text, loss):
    data = load(RACK).as_data() | {"name": text, "emulator": {"frame_loss": loss}}
    data["motes"][0]["power"] = {"outlet": text}
    data["power"] = {"kind": "command", "command": ["pdu", "{outlet}", "{state}", ""]}
    testbed = Testbed.model_validate(data)
    assert load(dump_testbed(testbed)) == testbed
    assert load(json.dumps(testbed.as_data(), ensure_ascii=False)) == testbed


@quick
@given(
    at=st.integers(0, len(RACK)),
    cut=st.integers(0, 12),
    typed=st.text("{}[]:,&*!|>'\"#%@-?\\\t\n a0\0", max_size=4),
)
def test_a_slip_of_the_hand_loads_or_names_its_line(load, at, cut, typed):
    try:
        outcome = load(RACK[:at] + typed + RACK[at + cut :])
    except InputError as error:
        outcome = str(error)
    assert isinstance(outcome, Testbed) or re.search(r"bench\.yaml:\d+: \S", outcome)


def test_the_examples_in_the_docs_load(load):
    page = (ROOT / "docs/reference/testbeds.md").read_text(encoding="utf-8")
    examples = [text for text in re.findall(r"(?s)```yaml\n(.*?)```", page) if "motes:" in text]
    assert [len(load(text).nodes) for text in examples] == [2, 4]


ROOM = RACK.replace("0.004}", "0.004, busy: 0.02, links: [{from: 1, to: 0, loss: 0.05}]}")


def test_a_twin_gets_the_racks_calibrated_air_unless_it_has_its_own(load):
    testbed = load(ROOM)
    assert (testbed.room.busy, testbed.room.links) == (0.02, testbed.noise.links)
    assert load(dump_testbed(testbed)) == testbed
    assert load(ROOM + "emulator: {busy: 0.1}").room.busy == 0.1
    assert load(ROOM + "emulated: true").room.links == ()


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ("links: [{from: 1, to: 9, loss: 0.1}]", "there is no mote 9"),
        ("links: [{from: 1, to: 1, loss: 0.1}]", "two different motes"),
        ("links: [{from: 1, to: 2, loss: 0}, {from: 1, to: 2, loss: 1}]", "given twice"),
        ("links: [{from: 1, to: 2, loss: 5}]", "loss: "),
        ("links: [{form: 1, to: 2, loss: 0.1}]", "did you mean 'from'"),
        ("rssi_dbm: [-40, -70]", "the weakest and the strongest level"),
        ("rssi_dbm: [-40]", "the weakest and the strongest level"),
    ],
)
def test_an_impossible_room_is_refused(load, keys, says):
    with pytest.raises(InputError, match=says):
        load(f"{RACK}emulator: {{{keys}}}")
