"""Checks of what a mote says and does for each command, on its serial line and by radio."""
