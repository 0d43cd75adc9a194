# A physical rack: 16 iMote2 nodes and a base station. Each sits on an IIB2400 debug board, with a
# USB cable for the serial line and a JTAG adapter of its own.
#
# The serial numbers are examples: replace them with your rack's, or let `desync-hil discover`
# write the file. In desync-hil's manual, docs/guide/rack.md has the steps and
# docs/reference/testbeds.md every key.
#
#   desync-hil check lab1                     validate this file; touches no hardware
#   desync-hil doctor lab1                    try the tools, the motes and the radio links
#   pytest --testbed lab1 --testbed-emulate   rehearse on an emulated twin
#   pytest --testbed lab1                     run on the rack
name: lab1

radio:
  channel: 26  # 11 to 26; 26 is the furthest from Wi-Fi
  power: 31    # the CC2420's PA_LEVEL; 31 is 0 dBm

# This rack's noise and air. `desync-hil calibrate` measures them, and a run surveys the air itself.
noise:
  sigma_ms: 0.34  # standard deviation of the noise on a firing time
  misfire: 0.004  # probability that nobody hears a fire

flasher:
  kind: openocd
  interface: interface/ftdi/olimex-jtag-tiny.cfg  # OpenOCD's file for the adapter
  speed_khz: 1000
# With a tool of your own:  flasher: {kind: command, command: "flash-mote {id} {image}"}
# With motes that are flashed already:  flasher: {kind: none}

# To let the harness power-cycle a stuck mote, write {kind: uhubctl} here and give each mote
# its hub port, as in  power: {hub: 1-2, port: 3}
power: {kind: none}

# port: the debug board's USB serial number, and the interface that carries the mote's STUART.
#       Boards with no unique serial go by their socket: {usb_path: 1-2.3, interface: 1}.
#       A device path, pyserial URL or MOTECOM string works as well.
# jtag: the adapter's USB serial number, or its usb_path.
# role: node (the default), base (exactly one), or spare (stands in for a mote that fails).
motes:
  - {id: 0, role: base, port: {usb_serial: FTE0A100, interface: 1}, jtag: {usb_serial: OL01A200}}
  - {id: 1, port: {usb_serial: FTE0A101, interface: 1}, jtag: {usb_serial: OL01A201}}
  - {id: 2, port: {usb_serial: FTE0A102, interface: 1}, jtag: {usb_serial: OL01A202}}
  - {id: 3, port: {usb_serial: FTE0A103, interface: 1}, jtag: {usb_serial: OL01A203}}
  - {id: 4, port: {usb_serial: FTE0A104, interface: 1}, jtag: {usb_serial: OL01A204}}
  - {id: 5, port: {usb_serial: FTE0A105, interface: 1}, jtag: {usb_serial: OL01A205}}
  - {id: 6, port: {usb_serial: FTE0A106, interface: 1}, jtag: {usb_serial: OL01A206}}
  - {id: 7, port: {usb_serial: FTE0A107, interface: 1}, jtag: {usb_serial: OL01A207}}
  - {id: 8, port: {usb_serial: FTE0A108, interface: 1}, jtag: {usb_serial: OL01A208}}
  - {id: 9, port: {usb_serial: FTE0A109, interface: 1}, jtag: {usb_serial: OL01A209}}
  - {id: 10, port: {usb_serial: FTE0A110, interface: 1}, jtag: {usb_serial: OL01A210}}
  - {id: 11, port: {usb_serial: FTE0A111, interface: 1}, jtag: {usb_serial: OL01A211}}
  - {id: 12, port: {usb_serial: FTE0A112, interface: 1}, jtag: {usb_serial: OL01A212}}
  - {id: 13, port: {usb_serial: FTE0A113, interface: 1}, jtag: {usb_serial: OL01A213}}
  - {id: 14, port: {usb_serial: FTE0A114, interface: 1}, jtag: {usb_serial: OL01A214}}
  - {id: 15, port: {usb_serial: FTE0A115, interface: 1}, jtag: {usb_serial: OL01A215}}
  - {id: 16, port: {usb_serial: FTE0A116, interface: 1}, jtag: {usb_serial: OL01A216}}
