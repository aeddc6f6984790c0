"""Logs of readings and of states: which column holds what."""
