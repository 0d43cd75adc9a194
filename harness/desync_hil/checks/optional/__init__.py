"""Checks of the extras, which firmware may do without."""
