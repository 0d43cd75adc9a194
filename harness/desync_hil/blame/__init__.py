"""Whose fault something is. It is pure: it touches no rack, no file and no pytest."""
