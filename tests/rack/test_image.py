import gzip
import hashlib
import io
import struct
import subprocess
import sys
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from intelhex import IntelHex

from desync_hil.errors import InputError
from desync_hil.rack.image import UID_SECTOR, Image, load_image

CODE = """
    .text
    .global vectors
vectors:
    .rept 8
    b reset
    .endr
    .type reset, %function
reset:
    nop
    b reset
    .size reset, 8
"""
RAW = struct.pack("<10I", *range(0xEA000006, 0xE9FFFFFF, -1), 0xEAFFFFFF, 0xE1A00000, 0xEAFFFFFD)
SCRIPT = """
ENTRY(vectors)
SECTIONS {{
    .text {origin} : {{ KEEP(*(.text)) }}
    .data 0x5C000000 : {load} {{ KEEP(*(.data)) }}
    .bss : {{ KEEP(*(.bss)) }}
}}
"""


def variable(name, section=".data"):
    value = 0 if section == ".bss" else 1
    return f'{section}\n.type "{name}", %object\n"{name}": .short {value}\n.size "{name}", 2\n'


NODE_ID = variable("TOS_NODE_ID")
ADDRESS = variable("ActiveMessageAddressC__addr")


@pytest.fixture(scope="module")
def link(tmp_path_factory):
    def link(source, origin=0, load="AT(0x40)"):
        folder = tmp_path_factory.mktemp("elf")
        (folder / "a.s").write_text(CODE + source)
        (folder / "a.ld").write_text(SCRIPT.format(origin=origin, load=load))
        zig = [sys.executable, "-m", "ziglang", "cc", "-target", "arm-freestanding-eabi"]
        flags = ["-mcpu=xscale", "-g", "-nostdlib", "-Wl,-T,a.ld", "-Wl,-z,max-page-size=16"]
        subprocess.run([*zig, *flags, "a.s", "-o", "a.elf"], cwd=folder, check=True)
        return (folder / "a.elf").read_bytes()

    return link


@pytest.fixture(scope="module")
def tinyos(link):
    return link(NODE_ID + ADDRESS)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("images") / "firmware"

    def load(content):
        path.write_bytes(content)
        return load_image(path)

    return load


def to_hex(chunks):
    memory, text = IntelHex(), io.StringIO()
    for address, chunk in chunks.items():
        memory.puts(address, chunk)
    memory.write_hex_file(text)
    return text.getvalue().encode()


HEX = to_hex({0: RAW, 0x40: b"\1\0\1\0"})
FLAT = RAW + b"\xff" * 24 + b"\1\0\1\0"


def test_every_format_gives_the_same_bytes(load, tinyos):
    windows = HEX.decode().lower().replace("\n", " \r\n").encode("utf-16")
    for content in (tinyos, FLAT, HEX, windows):
        image = load(content)
        assert image.data == FLAT
        assert (image.build_id, image.sha256) == (
            zlib.crc32(FLAT),
            hashlib.sha256(FLAT).hexdigest(),
        )
        assert image.name.endswith("firmware")


def test_a_vector_may_load_the_pc(load):
    data = struct.pack("<3I", 0xE51FF004, 8, 0xEAFFFFFE)
    assert load(data).data == data


def test_both_ids_are_patched(load, link, tinyos):
    image = load(tinyos)
    assert image.build_id == zlib.crc32(FLAT)
    patched = image.for_mote(0x1234)
    assert patched.data == FLAT[:-4] + b"\x34\x12\x34\x12"
    assert patched.build_id == zlib.crc32(patched.data)
    assert image.data == FLAT
    assert load(link(NODE_ID + ADDRESS.replace("__", "$"))).for_mote(0x1234).data == patched.data
    with pytest.raises(InputError, match="70000 does not fit"):
        image.for_mote(70000)


@pytest.mark.parametrize("source", [NODE_ID, ADDRESS], ids=["node id", "radio address"])
def test_an_id_that_stands_alone_is_patched(load, link, source):
    image = load(link(source))
    assert image.for_mote(0x1234).data == image.data[:-2] + b"\x34\x12"


def test_other_images_are_not_patched(load, link):
    for image in (load(FLAT), load(link(variable("counter")))):
        assert image.for_mote(5) is image


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (ADDRESS + variable("TOS_NODE_ID", ".bss"), "TOS_NODE_ID cannot be set"),
        (ADDRESS + variable("TOS_NODE_ID", ".text"), "TOS_NODE_ID cannot be set"),
    ],
    ids=["zeroed", "constant"],
)
def test_ids_that_cannot_be_set(load, link, source, cause):
    with pytest.raises(InputError, match=cause):
        load(link(source)).for_mote(5)


def test_symbol_at(load, tinyos):
    image = load(tinyos)
    found = [image.symbol_at(address) for address in (0x1C, 0x20, 0x24, 0x28, 0x5C000000)]
    assert found == [None, "reset+0x0", "reset+0x4", None, None]
    assert load(FLAT).symbol_at(0x20) is None


@pytest.mark.parametrize(
    ("data", "flash", "announced"),
    [
        (RAW, RAW, True),
        (RAW + b"\xff\0\xff", RAW, True),
        (RAW, RAW + b"\xff\xff", True),
        (RAW + b"\0\1\0", RAW, False),
        (RAW, RAW[:-1] + b"\1", False),
        (RAW, b"", False),
    ],
    ids=["exact", "padded", "erased tail", "more code", "other build", "nothing"],
)
def test_announcements(data, flash, announced):
    assert Image(data, "x").is_announced_by(zlib.crc32(flash), len(flash)) is announced


REFUSED = {
    "is empty": b"",
    "truncated: 2 byte": b"\x06\x80",
    "it is truncated, or not linked at 0": RAW[:16],
    "leads to 0xa0000020": struct.pack("<2I", 0xE51FF004, 0xA0000020),
    "big-endian": b"\xea\0\0\x06" * 10,
    "blank at address 0": b"\xff" * 64,
    "holds 0x20001000, not a jump": struct.pack("<2I", 0x20001000, 0x101),
    "this is text": "# Größe\nint main(void);\n".encode(),
    "zip archive": b"PK\3\4" + bytes(30),
    "compressed": gzip.compress(RAW),
    "static library": b"!<arch>\n",
    "S-records": b"S00600004844521B\n",
    "line 1 has invalid checksum": HEX.replace(b"060000EA", b"070000EA"),
    "no end-of-file record": HEX[:-12],
    "two files joined": HEX + HEX,
    "nothing to load": b":00000001FF\n",
    "linked at 0x00008000": to_hex({0x8000: RAW}),
    "unique id": to_hex({0: RAW, UID_SECTOR: b"\0"}),
}


@pytest.mark.parametrize(("cause", "content"), REFUSED.items(), ids=REFUSED)
def test_wrong_files(load, cause, content):
    with pytest.raises(InputError, match=f"firmware: .*{cause}"):
        load(content)


def test_the_last_byte_before_the_unique_id_is_usable(load):
    assert len(load(to_hex({0: RAW, UID_SECTOR - 1: b"\0"})).data) == UID_SECTOR


def test_wrong_elf_files(load, link, tinyos):
    def header(at, patch):
        return tinyos[:at] + patch + tinyos[at + len(patch) :]

    big_endian = b"\x7fELF\1\2\1" + bytes(9) + struct.pack(">HHI", 2, 40, 1) + bytes(28)
    for cause, content in {
        r"wrong CPU \(32-bit MSP430": header(18, b"\x69\0"),
        "big-endian": big_endian,
        "object file": header(16, b"\1\0"),
        "truncated": tinyos[:-1],
        "truncated or damaged": tinyos[:30],
        "linked at 0x00200000": link(NODE_ID, origin=0x200000, load="AT(0x200040)"),
        "0x5c000000, outside flash": link(NODE_ID, load=""),
    }.items():
        with pytest.raises(InputError, match=cause):
            load(content)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        load_image(tmp_path / "gone.elf")
    with pytest.raises(InputError, match="a folder"):
        load_image(tmp_path)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(at=st.integers(-400, 200), damage=st.binary(min_size=1, max_size=4), elf=st.booleans())
def test_damage_is_harmless_or_named(load, tinyos, at, damage, elf):
    content = bytearray(tinyos if elf else HEX)
    at %= len(content)
    content[at : at + len(damage)] = damage
    try:
        outcome = load(bytes(content)).for_mote(3)
    except InputError as error:
        outcome = str(error)
    assert isinstance(outcome, Image) or "firmware: " in outcome
