"""Trials on a rack, and the verdicts on them."""
