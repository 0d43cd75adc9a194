"""Flashing, halting and resetting motes through OpenOCD."""
