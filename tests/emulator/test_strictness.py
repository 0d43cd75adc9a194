"""Mistakes that would stop a real board stop the emulated one."""

import signal

import pytest

from bare_rack import BareRack
from desync_hil.emulator import Crash
from desync_hil.rack.firmware import shipped_image
from desync_hil.rack.image import load_image
from desync_hil.wire import commands
from desync_hil.wire.messages import Fault, Heard, Hello
from desync_hil.wire.settings import Role, Settings
from seeded_faults import build_changed


def changed(*change):
    return load_image(build_changed(list(change)))


def booted(*change):
    return BareRack([changed(*change).data]).run(0.1).send(0, commands.IDENTIFY)


@pytest.mark.parametrize(
    "change",
    [
        ("imote2/uart.c", "CKEN |= CKEN_STUART;", ""),
        ("imote2/uart.c", "gpio_output(PIN_TXD, 1, true)", "gpio_output(PIN_TXD, 2, true)"),
        ("imote2/uart.c", "921600 / 115200", "921600 / 57600"),
        ("imote2/uart.c", "#define LCR_8N1 0x03", "#define LCR_8N1 0x0B"),
        ("imote2/uart.c", "(BIT(6) | BIT(0))", "BIT(0)"),
    ],
    ids=["clock off", "pin function", "baud rate", "parity", "unit off"],
)
def test_a_badly_set_up_uart_is_mute(change):
    assert booted(*change).raw[0] == b""


@pytest.mark.parametrize(
    "change",
    [
        ("imote2/system.c", "PSSR = PSSR_RELEASE_PINS;", ""),
        ("imote2/uart.c", "gpio_input(PIN_RXD, 2)", "gpio_input(PIN_RXD, 1)"),
        ("imote2/uart.c", "MCR = MCR_INTERRUPTS;", ""),
    ],
    ids=["pins held", "pin function", "interrupts kept in"],
)
def test_a_dead_input_leaves_a_mote_that_announces_itself_but_never_answers(change):
    assert [hello.token for hello in booted(*change).messages(0, Hello)] == [0]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (("imote2/pmic.c", "value | SUPPLY_RADIO", "value"), Fault.NO_RADIO),
        (("imote2/cc2420.c", "(PIN_VREG, 0, true)", "(PIN_VREG, 0, false)"), Fault.NO_RADIO),
        (("imote2/cc2420.c", "timer_delay(MICROSECONDS(1000));", ""), Fault.NO_RADIO),
        (("imote2/cc2420.c", "gpio_write(PIN_RESET, true);", ""), Fault.NO_RADIO),
        (("imote2/cc2420.c", "(PIN_SELECT, 0, true)", "(PIN_SELECT, 3, true)"), Fault.NO_RADIO),
        (("imote2/spi.c", "CKEN |= CKEN_SSP3;", ""), Fault.NO_RADIO),
        (("imote2/spi.c", "0x107", "0x007"), Fault.NO_RADIO),
        (("imote2/spi.c", "0x107", "0x147"), Fault.NO_RADIO),
        (("imote2/spi.c", "gpio_input(PIN_RXD, 3)", "gpio_input(PIN_RXD, 0)"), Fault.NO_RADIO),
        (("imote2/cc2420.c", "    strobe(SXOSCON);", ""), Fault.RADIO_CRYSTAL),
        (("imote2/pmic.c", "CKEN |= CKEN_POWER_I2C;", ""), Fault.NO_RADIO),
        (("imote2/pmic.c", "PCFR |= PCFR_POWER_I2C;", ""), Fault.PMIC | Fault.NO_RADIO),
        (("imote2/pmic.c", "(BIT(6) | BIT(5))", "0x4060"), Fault.PMIC | Fault.NO_RADIO),
        (("imote2/pmic.c", "WRITE = 0x92", "WRITE = 0x90"), Fault.PMIC | Fault.NO_RADIO),
    ],
    ids=[
        "no supply",
        "regulator off",
        "regulator not waited for",
        "held in reset",
        "select pin function",
        "SSP clock off",
        "SPI too fast",
        "SPI clock from outside",
        "SPI input function",
        "crystal off",
        "I2C clock off",
        "I2C pins",
        "I2C held in reset",
        "I2C address",
    ],
)
def test_a_badly_set_up_radio_is_dead_and_the_firmware_says_so_without_hanging(change, fault):
    assert [hello.faults for hello in booted(*change).messages(0, Hello)] == [fault, fault]


def test_the_address_filter_is_on_at_reset_and_rejects_another_pan():
    filtering = changed("imote2/cc2420.c", "access_register(MDMCTRL0, 0x02E2);", "").data
    rack = BareRack([filtering, shipped_image().data, shipped_image().data]).run(0.1)
    for number, role in enumerate((Role.BASE, Role.BASE, Role.NODE)):
        rack.send(number, commands.configure(Settings(number, role)))
    rack.send(2, commands.probe(1))
    assert [len(rack.messages(number, Heard)) for number in (0, 1)] == [0, 1]


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("*(volatile int *)0x70000000 = 1;", "write to unmapped address 0x70000000"),
        ("(void)*(volatile int *)0xA0000000;", "read from SDRAM address 0xa0000000, but MDCNFG"),
        ("(void)*(volatile int *)0x40700100;", "read from 0x40700100, which is no register"),
        ("*(volatile int *)0x100 = 1;", "write to flash address 0x00000100"),
        ("*(volatile int *)0x41300004 = 0;", "CKEN turned off the clock of the memory"),
        ('__asm__ volatile("mrc p6, 0, r0, c5, c0, 0" ::: "r0");', "CPAR has not allowed CP6"),
        ('__asm__ volatile(".word 0xE7F000F0");', "undefined instruction 0xe7f000f0"),
        ("for (volatile int on = 1; on;) {}", "endless loop that reads no register"),
        ("while (*(volatile int *)0x40700014) {}", "endless loop, which the watchdog ended"),
    ],
)
def test_a_fatal_mistake_is_diagnosed_with_mote_and_pc(code, cause):
    image = changed("imote2/main.c", "    irq_init();", f"    {code}\n    irq_init();")
    rack = BareRack([shipped_image().data, image.data])
    with pytest.raises(Crash, match=f"mote 1 stopped at PC 0x[0-9a-f]{{8}}: {cause}") as caught:
        rack.run(5)
    assert image.symbol_at(caught.value.pc).startswith("main+")
    assert len(rack.run(0.1).send(0, commands.IDENTIFY).messages(0, Hello)) == 2


def test_blank_flash_is_diagnosed():
    with pytest.raises(Crash, match=r"PC 0x00000000: .* the flash is blank"):
        BareRack([b"\xff" * 4]).run(0.1)


def test_sram_starts_as_noise():
    image = changed("imote2/start.S", "strlo   r0, [r1], #4", "addlo   r1, r1, #4")
    try:
        announced = BareRack([image.data]).run(0.1).messages(0, Hello)
    except Crash:
        announced = []
    assert (0, 0) not in [(hello.counter, hello.trial) for hello in announced]


@pytest.mark.timeout(120, method="thread")
@pytest.mark.parametrize("delay", [0.003, 0.01, 0.017, 0.03, 0.05])
def test_ctrl_c_is_not_lost_inside_the_cpu(delay):
    rack = BareRack([shipped_image().data] * 8).run(0.1)
    for number in range(8):
        rack.send(number, commands.configure(Settings(number, Role.NODE, nodes=8)))
    rack.send(1, commands.mix(1, 1))
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):  # noqa: PT012
            signal.setitimer(signal.ITIMER_VIRTUAL, delay)
            rack.run(200)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
