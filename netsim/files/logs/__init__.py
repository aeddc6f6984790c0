"""Logs of readings and of states: which column holds what, and when each row was taken."""
