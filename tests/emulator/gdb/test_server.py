"""The gdb server on small programs, with the real gdb and with clients that misbehave."""

import contextlib
import re
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import real_gdb
from desync_hil.emulator import Stopped
from desync_hil.emulator.cpu import SRAM_BASE
from desync_hil.emulator.gdb import GdbServer
from small_programs import assemble, registers, start

with_gdb = pytest.mark.needs("gdb-multiarch")


@contextlib.contextmanager
def served(program, say):
    rack = start(program)
    with contextlib.ExitStack() as stack:
        server = GdbServer(0, 0, say, contextlib.nullcontext)
        stack.callback(server.close, 0)
        server.attach(rack.emulator)
        server.load("the program", assemble(program).elf)
        yield rack


def debug(program, *commands, seconds=0.05, variables=None):
    """gdb's output."""
    gdbs = []
    with served(program, lambda text: gdbs.append(real_gdb.attach(text, commands))) as rack:
        rack.emulator.boards[0].watch(variables)
        with contextlib.suppress(Stopped):
            rack.run(seconds)
    (gdb,) = gdbs
    return real_gdb.finish(gdb)


def printed(output):
    return re.findall(r"(?m)^\$\d+ = (.*)", output)


@with_gdb
def test_a_step_runs_one_arm_or_thumb_instruction_and_passes_over_a_handler():
    program = """
        alarm 1000; 1: peek r0, OSSR; cmp r0, #0; beq 1b
    here: unmask; blx thumb; rest
    irq: mov r5, #9; poke OSSR, 1; subs pc, lr, #4
    .thumb; .thumb_func
    thumb: movs r4, #1; bl inner
    .thumb_func
    inner: movs r4, #2
    last: b last
    """
    show = "info symbol $pc"
    steps = ["stepi", show, "p $r5", "stepi", show, "p $r5", "stepi 2", show]
    output = debug(program, "break *here", "continue", *steps, "break *last", "continue", "p $r4")
    assert re.findall(r"(?m)^(.*) in section", output) == ["here + 4", "thumb", "inner"]
    assert printed(output) == ["0", "9", "2"]


@with_gdb
def test_each_kind_of_watchpoint_stops_just_after_its_instruction():
    program = """
        ldr r0, =SRAM; mov r1, #1; mov r2, #2; str r2, [r0]
    here: ldr r3, [r0]; str r1, [r0]; str r2, [r0]; ldr r3, [r0]; str r1, [r0]; rest
    """
    word, go = f"*(int *){SRAM_BASE}", ["continue", "info symbol $pc"]
    commands = ["tbreak *here", "continue", f"watch {word}", *go, *go, "delete"]
    output = debug(program, *commands, f"rwatch {word}", *go, "delete", f"awatch {word}", *go)
    assert re.findall(r"(?m)^here \+ (\d+) in section", output) == ["8", "12", "16", "20"]
    assert re.findall(r"(?m)^(?:New value|Value) = (\d)", output) == ["1", "2", "2", "1"]


@with_gdb
def test_registers_and_ram_can_be_set_and_flash_cannot():
    program = "here: mov r4, #1; peek r0, SRAM; add r0, r4; there: rest"
    changes = ["set $r4 = 40", "set $pc += 4", f"set *(int *){SRAM_BASE} = 2", "set *(int *)8 = 0"]
    commands = ["break *here", "break *there", "continue", *changes, "continue", "p $r0"]
    output = debug(program, *commands, "x/w 0x30000000", "p $rack_time > 0 && $rack_time < 1e-3")
    assert printed(output) == ["42", "1"]
    assert re.findall("Cannot access memory at address (.*)", output) == ["0x8", "0x30000000"]


STARTED = "poke ICMR, 1; unmask; mov r4, #7"
RACE = """
    cache; poke SRAM, 1; alarm 9750; unmask; mov r4, #7
1:  mov r2, #900; 2: subs r2, #1; bne 2b
    ldr r3, =SRAM; ldr r0, [r3]; add r0, #1; here: str r0, [r3]; b 1b
irq: push {r0, r11, r12}; poke OSSR, 1; poke OSCR, 0; peek r0, SRAM; add r0, #256; str r0, [r12]
    pop {r0, r11, r12}; subs pc, lr, #4
"""
FAULTS = {
    "unmapped address 0x30000008": f"{STARTED}; here: ldr r4, [r4, r5]",
    "does not model FFUART": f"{STARTED}; ldr r0, =0x40100000; here: ldr r4, [r0]",
    "endless loop that reads no register": "mov r4, #7; here: b here",
    "past the end of the variable at or before 0x5c00000f": (
        f"{STARTED}; ldr r0, =SRAM; mov r2, #20\n"
        "here: strb r1, [r0], #1; subs r2, #1; bne here; rest"
    ),
    "the stack into the variable at 0x5c00001c": (
        f"{STARTED}; ldr sp, =SRAM + 40; push {{r0}}; here: push {{r0, r1}}; push {{r0}}; rest"
    ),
    "an interrupt handler's change to 0x5c000000": RACE,
}


@with_gdb
@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_stops_once_at_its_instruction_with_the_registers_that_it_had(cause):
    program = f"ldr r5, =0x30000001; .balign 32; {FAULTS[cause]}"
    variables = [range(SRAM_BASE + at, SRAM_BASE + at + 16) for at in (0, 16)]
    commands = ["continue", "info symbol $pc", "p $r4", "continue"]
    output = debug(program, *commands, variables=variables)
    assert cause in output
    assert output.count("SIGABRT") == 1
    assert "\nhere in section" in output
    assert printed(output) == ["7"]
    assert "exited normally" in output


@with_gdb
def test_breakpoints_outlast_a_watchdog_reset_and_the_hang_before_it_is_shown_first():
    program = "here: poke OSMR3, 2000000; poke OWER, 1; ldr r0, =OSSR; loop: ldr r1, [r0]; b loop"
    gdbs, show = [], ["continue", "info symbol $pc"]
    commands = ["break *here", *show * 3]
    with served(program, lambda text: gdbs.append(real_gdb.attach(text, commands))) as rack:
        with pytest.raises(Stopped, match="which the watchdog ended"):
            rack.run(1)
        rack.run(0.01)
    places = re.findall(r"(?m)^(\w+).* in section", real_gdb.finish(gdbs[0]))
    assert places == ["here", "loop", "here"]


@with_gdb
def test_ctrl_c_stops_an_idle_mote_and_a_second_gdb_can_follow_the_first():
    said, gdbs = [], []

    def say(text):
        said.append(text)
        gdbs.append(real_gdb.attach(text, ["continue", "p $r4", "set $r4 = 8"]))

    with served("mov r4, #7; rest", say) as rack:
        rack.run(0.01)
        gdbs[0].send_signal(signal.SIGINT)
        while gdbs[0].poll() is None:
            rack.run(1e-4)
        gdbs.append(real_gdb.attach(said[0], ["p $r4"]))
        while gdbs[1].poll() is None:
            rack.run(1e-4)
    first, second = map(real_gdb.finish, gdbs)
    assert "SIGINT" in first
    assert (printed(first), printed(second), len(said)) == (["7"], ["8"], 1)


@with_gdb
def test_gdb_can_attach_however_long_a_test_stays_outside_the_emulator():
    said, gdbs = [], []

    def say(text):
        said.append(text)
        gdbs.append(real_gdb.attach(text, ["detach"]))

    with served("mov r4, #7; rest", say) as rack:
        rack.run(0.01)
        real_gdb.finish(gdbs[0])
        late = real_gdb.attach(said[0], ["p $r4"])
        time.sleep(5)  # gdb asks again after 2 s, and would then be out of step with the answers
        while late.poll() is None:
            rack.run(1e-4)
    assert (printed(real_gdb.finish(late)), len(said)) == (["7"], 1)


@with_gdb
def test_deleting_a_breakpoint_leaves_a_hardware_one_at_the_same_address():
    commands = ["set breakpoint always-inserted on", "break *here", "hbreak *here", "delete 1"]
    output = debug("mov r4, #7; here: rest", *commands, "continue", "p $r4")
    assert printed(output) == ["7"]


class Client:
    def __init__(self, invitation):
        port = int(re.search(r":(\d+)", invitation)[1])
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=60)

    def send(self, body):
        self.socket.sendall(b"$%s#%02x" % (body, sum(body) % 256))

    def ask(self, body):
        """The acknowledgements and the reply."""
        self.send(body)
        answer = b""
        while not re.search(rb"\$.*#..$", answer):
            answer += (more := self.socket.recv(1 << 16))
            assert more
            answer = re.sub(b"%keepalive:#..", b"", answer)
        return answer[:-3]


def talk(program, conversation):
    """Runs the program for 10 ms. Returns the rack, and what the user was told."""
    said, futures = [], []

    def converse(text):
        try:
            conversation(text)
        except BaseException:
            with (client := Client(text)).socket:
                client.send(b"k")  # or the mote would wait for ever
                client.socket.recv(1)
            raise

    def say(text):
        if not said:
            futures.append(pool.submit(converse, text))
        said.append(text)

    with ThreadPoolExecutor() as pool, served(program, say) as rack:
        with contextlib.suppress(KeyboardInterrupt):
            rack.run(0.01)
        futures[0].result()
        rack.run(0.01)
    return rack, said


def test_malformed_packets_are_refused_and_do_no_harm():
    def conversation(invitation):
        client = Client(invitation)
        with client.socket:
            for noise in b"$g#00", b"$g#zz", b"$cut off", b"$" + b"x" * 100_000, b"\xff$#":
                client.socket.sendall(noise)
                assert re.fullmatch(rb"-+\+\$T05", client.ask(b"?"))
            bad = [b"m", b"m0", b"mzz,4", b"m100000000,4", b"mffffffff,ff", b"M5c000000,4:00"]
            bad += [b"Mffffffff,2:0000", b"P63=00000000", b"P0=1", b"Z0,0", b"Z2,0,0", b"c\xff"]
            assert {client.ask(body) for body in bad} == {b"+$E01"}
            unknown = b"", b"\x80\x00", b"vCont;x", b"Z9,0,4"
            assert {client.ask(body) for body in unknown} == {b"+$"}
            assert len(client.ask(b"m0,ffffffff")) == 2 + 0x4000
            assert client.ask(b"D") == b"+$OK"

    rack, said = talk("mov r4, #7; rest", conversation)
    assert (registers(rack)[4], len(said)) == (7, 1)


def test_a_ctrl_c_that_crosses_a_stop_is_not_lost():
    def conversation(invitation):
        client = Client(invitation)
        with client.socket:
            assert client.ask(b"s") == b"+$T05"
            client.socket.sendall(b"\x03")
            replies = [client.ask(body) for body in (b"c", b"s", b"D")]
            assert replies == [b"+$T02", b"+$T05", b"+$OK"]

    talk("rest", conversation)


def test_a_gdb_that_vanishes_leaves_the_mote_as_it_was_but_for_its_breakpoints():
    def conversation(invitation):
        Client(invitation).socket.close()  # as a port scanner does
        first = Client(invitation)
        with first.socket:
            assert first.ask(b"Z0,20,4") == b"+$OK"
            with Client(invitation).socket as second:
                assert second.recv(1) == b""
        third = Client(invitation)
        with third.socket:
            assert third.ask(b"g").startswith(b"+$" + b"0" * 8 * 16)
            third.send(b"c")

    rack, said = talk("mov r4, #7; rest", conversation)
    assert registers(rack)[4] == 7
    assert [text.partition(". ")[0] for text in said] == [
        "mote 0 is stopped before its first instruction",
        "mote 0 has lost its gdb, and is still stopped",
        "mote 0 has lost its gdb, and runs on",
    ]


def test_a_gdb_that_has_given_up_before_it_was_answered_does_not_stop_the_run():
    said = []

    def say(text):
        assert not said, text
        said.append(text)
        pool.submit(detach, text)

    def detach(invitation):
        with (client := Client(invitation)).socket:
            client.ask(b"D")

    with ThreadPoolExecutor() as pool, served("mov r4, #7; rest", say) as rack:
        rack.run(0.01)
        with (client := Client(said[0])).socket:
            client.send(b"qSupported")
        rack.run(0.01)
        rack.run(0.01)
    assert registers(rack)[4] == 7


@pytest.mark.parametrize(
    ("packets", "stops"),
    [
        ("Z0,100,4 Z1,100,4 z0,100,4", True),
        ("Z0,100,4 Z1,100,4 z1,100,4", True),
        ("Z0,100,4 Z1,100,4 z1,100,4 z0,100,4", False),
        ("Z0,100,4 Z0,100,4 z0,100,4 z0,100,4", False),
        ("Z0,100,4 z0,100,2", False),
        ("Z0,100,2 Z0,100,4 z0,0000000000000100,4", False),
        ("Z0,101,2", True),
        ("Z0,101,2 z0,100,2", False),
        ("Z2,5c000000,1 Z2,5c000000,4 z2,5c000000,1", True),
        ("Z2,5c000000,4 Z4,5c000000,4 z2,5c000000,4", True),
        ("Z2,5c000000,4 Z2,5c000000,4 z2,5c000000,4", False),
    ],
)
def test_a_point_stays_until_the_packet_that_removes_it(packets, stops):
    def conversation(invitation):
        with (client := Client(invitation)).socket:
            for packet in [*packets.split(), "Z0,108,4"]:
                assert client.ask(packet.encode()) == b"+$OK"
            assert client.ask(b"c").startswith(b"+$T05")
            pc = client.ask(b"g")[2 + 8 * 15 :][:8]
            assert (pc != b"08010000") == stops
            client.ask(b"D")

    talk("ldr r0, =SRAM; b 1f; .ltorg; .org 0x100; 1: nop; str r0, [r0]; rest", conversation)
