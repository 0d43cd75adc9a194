"""Motes that are reached through labgrid places."""
