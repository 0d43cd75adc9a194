"""Checks that noise, floods, a wrap of the clock and long use do no harm."""
