"""The PXA271's units as a reset leaves them, wired as on an iMote2."""

from collections.abc import Callable

from desync_hil.emulator.bus import Bus, Unit
from desync_hil.emulator.cc2420 import spi
from desync_hil.emulator.cc2420.transceiver import Pins, Transceiver
from desync_hil.emulator.crash import Misuse
from desync_hil.emulator.da9030 import Da9030
from desync_hil.emulator.pxa271 import system
from desync_hil.emulator.pxa271.gpio import Gpio
from desync_hil.emulator.pxa271.i2c import PowerI2c
from desync_hil.emulator.pxa271.interrupts import Interrupts
from desync_hil.emulator.pxa271.ssp import Ssp
from desync_hil.emulator.pxa271.timer import Timer
from desync_hil.emulator.pxa271.uart import Uart
from desync_hil.emulator.timeline import Timeline

_LEDS = {"red": 103, "green": 104, "blue": 105}


class Soc:
    def __init__(
        self,
        timeline: Timeline,
        bus: Bus,
        interrupts: Interrupts,
        radio: Transceiver,
        pmic: Da9030,
        *,
        ppm: float,
        reset_causes: int,
        to_host: Callable[[bytes], None],
        watchdog_bite: Callable[[], None],
    ) -> None:
        interrupts.reset()
        self.lit: dict[str, bool] = {}
        self.system = system.System(reset_causes, self._rewire)
        self.uart = Uart(timeline, interrupts, to_host)
        self._timeline = timeline
        self._bus = bus
        self._timer = Timer(timeline, interrupts, ppm, watchdog_bite)
        self._radio_port = spi.SpiPort(timeline, radio)
        self._ssp = Ssp(timeline, self._radio_port.exchange, spi.MAX_HERTZ)
        self._i2c = PowerI2c(timeline, pmic)
        self._gpio = gpio = Gpio(interrupts, self._rewire)

        radio.pins = Pins(
            fifo=gpio.input(114), fifop=gpio.input(0), sfd=gpio.input(16), cca=gpio.input(116)
        )
        gpio.sample_with(114, radio.update_fifo_and_cca)
        gpio.connect_output(22, False, radio.set_reset_pin)
        gpio.connect_output(115, False, radio.set_regulator)
        gpio.connect_output(39, True, self._select_radio)
        for colour, pin in _LEDS.items():
            gpio.connect_output(pin, True, self._led(colour))

        for unit in (interrupts, gpio, self.system):
            bus.attach(unit)
        self._rewire()

    def stop(self) -> None:
        self._timer.stop()
        self.uart.stop()

    def _led(self, colour: str) -> Callable[[bool], None]:
        return lambda high: self.lit.update({colour: not high})

    def _select_radio(self, high: bool) -> None:
        if high and self._ssp.done_at > self._timeline.now:
            raise Misuse("the radio was deselected while SSP3 was still shifting")
        self._radio_port.set_select_pin(high)

    def _rewire(self) -> None:
        """Work out which units have a clock and pins."""
        gpio, has_clock = self._gpio, self.system.has_clock
        gated: dict[int, Unit] = {
            system.CLOCK_TIMER: self._timer,
            system.CLOCK_STUART: self.uart,
            system.CLOCK_SSP3: self._ssp,
            system.CLOCK_POWER_I2C: self._i2c,
        }
        for clock, unit in gated.items():
            self._bus.attach(unit, has_clock(clock))
        gpio.released = self.system.pins_released
        self._timer.clocked = has_clock(system.CLOCK_TIMER)
        self.uart.can_send = has_clock(system.CLOCK_STUART) and gpio.is_output(47, 1)
        self.uart.can_receive = has_clock(system.CLOCK_STUART) and gpio.is_input(46, 2)
        self._ssp.wire(gpio.is_output(34, 3) and gpio.is_output(35, 3), gpio.is_input(41, 3))
        self._i2c.connected = self.system.power_i2c_pins
