import pytest
from hypothesis import given
from hypothesis import strategies as st

from desync_hil.wire import air, commands, messages, ticks
from desync_hil.wire.framing import Packet
from desync_hil.wire.settings import Role, Settings


@pytest.mark.parametrize(
    ("kind", "payload", "expected"),
    [
        (
            0x70,
            "0000 0000 00 01 02 04 11223344 00004000 a1b2c3d4 00008900",
            messages.Hello(0, 0, 0, 1, 2, 4, 0x11223344, 0x4000, 0xA1B2C3D4, 0x8900),
        ),
        (0x70, "0000 0000 07 02 ffff", messages.Hello(0, 0, 7, 2)),
        (0x72, "0005 0102 09 03", messages.Done(5, 0x102, 9, 3)),
        (0x73, "0005 0102 fffffff0", messages.Started(5, 0x102, 0xFFFFFFF0)),
        (
            0x74,
            "0005 0102 00000003 00000020 00000010 03 07",
            messages.Firing(5, 258, 3, 32, 16, 3, 7),
        ),
        (0x75, "0005 0102 01 00000017", messages.Report(5, 0x102, 1, 23)),
        (0x76, "0005 0000 00000100 f6 ec 4188", messages.Heard(5, 0, 256, -10, 0xEC, b"\x41\x88")),
        (0x78, "0005 0000 09 0F", messages.Extras(5, 0, 9, 15)),
        (0x77, "0005 0000 0009 0002 00000010 00000020", messages.Transmitted(5, 0, 9, 2, 16, 32)),
        (0x75, "0005 0102 01 000017", None),
        (100, "68690a", None),
    ],
)
def test_messages_as_documented(kind, payload, expected):
    message = messages.decode(Packet(kind, bytes.fromhex(payload)))
    assert (type(message), message) == (type(expected), expected)


@given(st.integers(0x6F, 0x78), st.binary(max_size=40))
def test_any_payload_is_a_message_or_none(kind, payload):
    assert isinstance(messages.decode(Packet(kind, payload)), messages.Message | None)


def test_settings_as_documented():
    settings = Settings(3, Role.NODE, 1, 8, 26, 31, 7500, 1_000_000, -150, (100, 2000, 0, 0))
    wire = bytes.fromhex("0003 01 01 08 1a 1f 1d4c 000f4240 ff6a 0064 07d0 0000 0000")
    assert commands.configure(settings).arguments == wire
    assert Settings.unpack(wire) == settings


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        ("4188 07 2200 ffff 0500 3f 40 0a0b", air.Fire(5, 10, 11)),
        ("4188 07 2200 ffff 0001 3f 42 0102 01 00000017", air.RadioReport(256, 258, 1, 23)),
        ("4188 07 2300 ffff 0500 3f 40 0a0b", None),  # another group
        ("4188 07 2200 ffff 0500 3f 40 0a", None),
        ("0200 07", None),
    ],
)
def test_air_frames_as_documented(frame, expected):
    assert air.decode(bytes.fromhex(frame)) == expected


@given(st.integers(0, ticks.WRAP - 1), st.integers(-(2**31), 2**31 - 1))
def test_tick_differences_hold_across_the_wrap(start, span):
    assert ticks.between(start, (start + span) % ticks.WRAP) == span


def test_transmit_as_documented():
    frame = air.active_message(0x40, b"\x0a\x0b", source=5, sequence=7)
    assert frame == bytes.fromhex("4188 07 2200 ffff 0500 3f 40 0a0b")
    command = commands.transmit(9, frame, count=3, gap_us=1000, cca=False)
    assert command.arguments == bytes.fromhex("0009 02 0003 000003e8") + frame
    with pytest.raises(ValueError, match="at most 125 bytes, not 126"):
        commands.transmit(1, bytes(126))


def test_a_bad_fcs_is_the_complement_of_the_right_one():
    check_value = 0x2189  # of CRC-16/KERMIT
    assert air.with_bad_fcs(b"123456789")[9:] == (check_value ^ 0xFFFF).to_bytes(2, "little")
