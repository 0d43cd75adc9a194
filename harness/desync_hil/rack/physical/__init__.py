"""A physical rack on a Linux host: serial links, flashers, power switches and the lock."""
