"""The serial links to the motes, over USB or a network."""
