"""The faults of the control socket, seen from the host's side of the ports."""

import contextlib
import json
import os
import select
import socket
from pathlib import Path

import pytest
import serial

from desync_hil.cli import main
from desync_hil.errors import InputError
from desync_hil.wire import commands, framing
from desync_hil.wire.messages import Heard
from desync_hil.wire.settings import Role, Settings
from standin_rack import PATIENCE, stand_in, wait_until


@pytest.fixture(scope="module")
def rack(tmp_path_factory, image):
    folder = tmp_path_factory.mktemp("actions")
    (folder / "quiet.yaml").write_text(
        "emulated: true\nemulator: {frame_loss: 0}\nmotes: [{id: 0, role: base}, {id: 1}, {id: 2}]"
    )
    with stand_in(folder, folder / "quiet.yaml", firmware=image.data, speed=4) as rack:
        yield rack


def let_run(rack, seconds=0.2):
    until = rack.status(0)["rack_seconds"] + seconds
    wait_until(lambda: rack.status(0)["rack_seconds"] > until, "progress")


def identify_thrice(rack, line):
    """The tokens that come back when each request is a chunk of its own."""
    for token in (1, 2, 3):
        line.send(commands.IDENTIFY, token)
        let_run(rack)
    line.send(commands.IDENTIFY, 4)
    return [message.token for message in line.until(4)[:-1]]


def test_reset_reboots_one_mote(rack, console):
    line, other = console(rack.port(1)), console(rack.port(2))
    rack.reset(1)
    assert line.receive().token == 0
    other.send(commands.IDENTIFY, 5)
    assert other.receive().token == 5


def test_an_unplugged_port_fails_and_returns_under_either_name(rack, console):
    path = rack.port(1)
    line = console(path)
    before = line.ask()
    rack.unplug(1)
    assert rack.port(1) is None
    assert not os.path.lexists(path)
    with pytest.raises(serial.SerialException):
        line.port.read(1)
    renamed = rack.plug(1, "ttyUSB9")
    assert renamed == str(Path(path).with_name("ttyUSB9"))
    assert not os.path.lexists(path)
    assert console(renamed).ask().counter == before.counter + 1
    rack.unplug(1)
    for name, message in [("tty2", "is taken"), ("control", "is taken"), ("a/b", "no name")]:
        with pytest.raises(InputError, match=message):
            rack.plug(1, name)
    assert rack.plug(1, "tty1") == path


def test_swapped_cables_lead_to_each_others_motes(rack, console):
    lines = [console(rack.port(mote)) for mote in (1, 2)]
    uids = [rack.status(mote)["uid"] for mote in (1, 2)]
    rack.swap(1, 2)
    assert [line.ask().unique_id for line in lines] == uids[::-1]
    rack.swap(1, 2)
    assert [line.ask().unique_id for line in lines] == uids


def test_a_muted_mote_hears_but_is_not_heard(rack, console):
    line = console(rack.port(1))
    before = line.ask()
    rack.mute(1)
    line.send(commands.IDENTIFY, 1)
    let_run(rack)
    rack.mute(1, False)
    line.send(commands.IDENTIFY, 2)
    after = line.receive()
    assert (after.token, after.counter) == (2, before.counter + 2)


def test_the_port_is_raw_and_loses_what_arrives_while_it_is_closed(rack):
    with Path(rack.port(1)).open("rb"):  # pyserial would flush the port and set its modes
        rack.inject(1, b"unread")
    let_run(rack)
    rack.inject(1, b"unheard")
    with Path(rack.port(1)).open("rb", buffering=0) as port:
        rack.inject(1, bytes(range(256)))
        assert select.select([port], [], [], PATIENCE)[0]
        assert port.read(1000) == bytes(range(256))


def test_a_host_that_does_not_read_blocks_nothing(rack, console):
    line = console(rack.port(1))
    for _ in range(10):
        rack.inject(1, bytes(100_000))
    assert console(rack.port(2)).ask().unique_id == rack.status(2)["uid"]
    line.port.timeout = 0.2
    assert 0 < len(line.port.read(1_000_000)) < 200_000


def test_a_host_cannot_write_faster_than_the_line(tmp_path):
    with stand_in(tmp_path) as rack, serial.Serial(rack.port(1), write_timeout=0.5) as port:
        with pytest.raises(serial.SerialTimeoutException):
            port.write(bytes(200_000))
        assert rack.status(1)["rack_seconds"] > 0.1


@pytest.mark.parametrize("direction", ["to-host", "to-mote"])
@pytest.mark.parametrize(
    ("kind", "tokens"), [("drop", [1, 3]), ("corrupt", [1, 3]), ("repeat", [1, 2, 2, 3])]
)
def test_the_nth_chunk_is_damaged(rack, console, direction, kind, tokens):
    line = console(rack.port(1))
    rack.damage_chunk(1, kind, direction, nth=2)
    assert rack.status(1)["faults_pending"] == 1
    assert identify_thrice(rack, line) == tokens
    # The damaged byte may become a flag, which cuts the frame into two damaged ones.
    assert bool(line.decoder.damaged) == (kind == "corrupt" and direction == "to-host")
    assert rack.status(1)["faults_pending"] == 0


def test_the_next_bytes_are_damaged_in_the_order_asked(rack, console):
    line = console(rack.port(1))
    ack = framing.encode(framing.Ack(7))
    rack.damage_bytes(1, "drop", "to-host", 1)
    rack.damage_bytes(1, "corrupt", "to-host", 1)
    rack.damage_bytes(1, "repeat", "to-host", 2)
    line.port.write(framing.encode(framing.Packet(commands.IDENTIFY.type, b"\x01", sequence=7)))
    line.port.timeout = PATIENCE
    expected = bytes([ack[1] ^ 0x10, ack[2], ack[2], ack[3], ack[3]]) + ack[4:]
    assert line.port.read(len(expected)) == expected
    let_run(rack)


def test_a_cut_link_loses_one_senders_frames(rack, console):
    base, *nodes = lines = [console(rack.port(mote)) for mote in range(3)]
    for mote, line in enumerate(lines):
        line.ask(commands.configure(Settings(mote, Role.NODE if mote else Role.BASE)))

    def frames_heard(number):
        counts = []
        for node in nodes:
            node.ask(commands.probe(number))
            let_run(rack)
            base.send(commands.IDENTIFY, 1)
            counts.append(sum(isinstance(message, Heard) for message in base.until(1)))
        return counts

    rack.cut(1, 0)
    assert frames_heard(1) == [0, 1]
    rack.mend(1, 0)
    assert frames_heard(2) == [1, 1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "choose from status, power"),
        ("unplgu 1", "did you mean 'unplug'"),
        ("plug", "usage: plug MOTE [NAME]"),
        ("plug 1", "plugged in already"),
        ("power 9 on", "there is no mote 9; there are 0, 1, 2"),
        ("power one on", "a mote's id must be a whole number"),
        ("power 1 maybe", "choose from on, off"),
        ("inject 1 7", "not pairs of hex digits"),
        ("drop 1 to-host bytes 0", "N must be a whole number from 1"),
        ("drop 1 to-host", "usage: drop MOTE DIRECTION UNIT N"),
        ("jtag 1 broken", "choose from ok, asleep, dead, hang"),
        ("read-flash 1 0x1ffffff 2", "the length must be a whole number from 1 to 1,"),
    ],
)
def test_a_bad_action_names_its_mistake(rack, words, message, capsys):
    assert main(["emulate", "--control", str(rack.socket), *words.split()]) == 2
    assert message in capsys.readouterr().err


def test_the_command_prints_results(rack, image, capsys):
    assert main(["emulate", "--control", str(rack.socket), "read-flash", "1", "0", "4"]) == 0
    assert capsys.readouterr().out == image.data[:4].hex() + "\n"


def test_a_silent_or_confused_client_holds_up_no_other(rack):
    with contextlib.ExitStack() as stack:
        silent, confused = (stack.enter_context(socket.socket(socket.AF_UNIX)) for _ in range(2))
        for client, request in [(silent, b'["sta'), (confused, b"power 1 off\n")]:
            client.connect(str(rack.socket))
            client.sendall(request)
        assert "JSON list of words" in json.loads(confused.recv(1000))["error"]
        assert rack.status(1)["powered"]
