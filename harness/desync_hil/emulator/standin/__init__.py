"""The emulated rack behind a physical rack's interfaces: ttys, JTAG ports and a power switch."""
