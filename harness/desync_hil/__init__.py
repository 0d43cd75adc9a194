"""Hardware-in-the-loop tests for DESYNC and PCO firmware on iMote2 motes."""
