"""The PXA271's JTAG port, from its pins to the debug handler."""
