"""Checks of the timing, the update rules and the reports."""
