"""Both codecs, the harness's and the firmware's, against TinyOS's own frames and each other."""

import json
from binascii import crc_hqx
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from c_codec import CCodec
from checkout import ROOT
from desync_hil.wire import framing
from desync_hil.wire.framing import Ack, Packet

GOLDEN = json.loads((ROOT / "fixtures" / "tinyos-serial.json").read_text())

BYTE = st.one_of(st.sampled_from([0x7E, 0x7D, 0x5E, 0x5D]), st.integers(0, 255))
WORD = st.integers(0, 0xFFFF)
NOISE = st.lists(BYTE, max_size=60).map(bytes)
FRAMES = st.one_of(
    st.builds(Ack, BYTE), st.builds(Packet, BYTE, NOISE, WORD, WORD, BYTE, st.none() | BYTE)
)


@pytest.fixture(scope="module")
def c_codec(tmp_path_factory):
    return CCodec(tmp_path_factory.mktemp("codec"))


@pytest.fixture(scope="module", params=["python", "c"])
def codec(request):
    return framing if request.param == "python" else request.getfixturevalue("c_codec")


def frame_of(fields):
    if fields["protocol"] == 0x43:
        return Ack(fields["seq"])
    addresses = fields["src"], fields["dest"], fields["group"]
    return Packet(fields["type"], bytes.fromhex(fields["payload"]), *addresses, fields["seq"])


def framed(body):
    body += crc_hqx(body, 0).to_bytes(2, "little")
    return b"\x7e" + body.replace(b"\x7d", b"\x7d\x5d").replace(b"\x7e", b"\x7d\x5e") + b"\x7e"


@pytest.mark.parametrize("golden", GOLDEN, ids=lambda golden: golden["name"])
def test_golden_frames_in_both_directions(codec, golden):
    frame, wire = frame_of(golden["fields"]), bytes.fromhex(golden["hex"])
    assert codec.encode(frame) == wire
    assert codec.Decoder().feed(wire) == [frame]


@given(st.lists(st.tuples(NOISE, FRAMES), max_size=6), st.lists(st.integers(0, 900), max_size=20))
def test_frames_survive_any_garbage_between_them_and_any_chunking(codec, parts, cuts):
    stream = b"".join(garbage + codec.encode(frame) for garbage, frame in parts)
    decoder, edges = codec.Decoder(), [0, *sorted(cuts), 10_000]
    found = [frame for a, b in pairwise(edges) for frame in decoder.feed(stream[a:b])]
    assert found == [frame for _, frame in parts]


@given(st.lists(st.one_of(NOISE, NOISE.map(framed), FRAMES.map(framing.encode)), max_size=8))
def test_the_two_decoders_agree_on_anything(c_codec, pieces):
    stream = b"".join(pieces)
    assert c_codec.Decoder().feed(stream) == framing.Decoder().feed(stream)


def test_no_flipped_bit_goes_unnoticed(codec):
    wire = codec.encode(Packet(6, b"\x01\x02\x03", sequence=9))
    for bit in range(8 * len(wire)):
        damaged = bytearray(wire)
        damaged[bit // 8] ^= 1 << bit % 8
        assert codec.Decoder().feed(bytes(damaged)) == []


def test_frames_may_share_a_flag(codec):
    stream = codec.encode(Ack(1)) + codec.encode(Ack(2))[1:]
    assert codec.Decoder().feed(stream) == [Ack(1), Ack(2)]


def test_the_longest_frame_is_255_bytes_between_flags(codec):
    longest = Packet(1, b"\x7e" * 244)
    assert codec.Decoder().feed(codec.encode(longest)) == [longest]
    too_long = longest._replace(payload=b"\x01" * 245)
    with pytest.raises(ValueError, match="does not fit"):
        codec.encode(too_long)
    stream = framed(b"\x45" + framing.pack(too_long)) + codec.encode(Ack(1))
    assert codec.Decoder().feed(stream) == [Ack(1)]


def test_an_endless_stream_without_flags_is_not_hoarded():
    decoder = framing.Decoder()
    for _ in range(100):
        assert decoder.feed(b"x" * 10_000) == []
    assert len(decoder._rest) < 1000
    assert decoder.feed(framing.encode(Ack(7))) == [Ack(7)]


def test_what_is_dropped_is_counted_by_kind():
    decoder = framing.Decoder()
    stream = b"noise" + framed(b"\x42\xff\xff\x04\x7d\x00") + framed(b"\x45\x02raw frame")
    assert decoder.feed(stream) == []
    assert (decoder.damaged, decoder.tinyos1, decoder.foreign) == (1, 1, 1)
