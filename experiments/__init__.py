"""Sweeps, their store, figures, the report, the papers' studies and the command line."""
