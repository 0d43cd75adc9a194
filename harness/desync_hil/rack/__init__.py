"""A rack of motes, physical or emulated: links, flashing, power and recovery."""
