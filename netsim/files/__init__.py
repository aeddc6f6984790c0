"""Readers for files that other tools wrote."""
