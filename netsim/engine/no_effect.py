"""Protocols that never receive a message, and sensors that never read.

A block notes what had no effect in it. That becomes a warning only if all other blocks agree.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from netsim.agents.protocol import Method, Protocol
from netsim.arrays import Array
from netsim.engine.plan import Plan

_NO_MESSAGE = " never received a message"
_NO_READING = " never gave a reading"


def of_protocol(method: Method, plan: Plan, arrays: Mapping[str, Array]) -> list[str]:
    """A protocol that chooses to send nothing expects nothing."""
    label = method.label
    if not isinstance(method, Protocol) or len(plan.nodes) == 1:
        return []
    if method.every > plan.steps:
        return [f"{label}{_NO_MESSAGE}: every is {method.every}, with {plan.steps} steps"]
    if (arrays["messages_received"] > 0).any() or not (arrays["messages_sent"] > 0).any():
        return []
    if (arrays["messages_late"] > 0).any():
        rate = "bits_per_second" if "airtime" in arrays else "bytes_per_second"
        cause = f"those that were not lost came too late. Lower the delay, or raise dt or {rate}"
    elif (arrays["messages_lost"] > 0).any():
        cause = "all were lost"
    else:
        cause = "no link was up when it sent"
    return [f"{label}{_NO_MESSAGE}: {cause}"]


def of_sensor(key: str) -> str:
    return f"{key}{_NO_READING}; check its view, sensing_range, detection and reading"


def says_no_effect(note: str) -> bool:
    return _NO_MESSAGE in note or _NO_READING in note


class WithoutEffectAnywhere:
    """Finds the notes of this kind that all cells of a label have."""

    def __init__(self) -> None:
        self._by_label: dict[str, dict[str, str]] = {}
        """Each note by its text before the cause, which may differ between cells."""

    def add(self, label: str, notes: Iterable[str]) -> None:
        """Those of one cell."""
        own = {note.rsplit(": ", 1)[0]: note for note in notes if says_no_effect(note)}
        so_far = self._by_label.get(label, own)
        self._by_label[label] = {what: note for what, note in so_far.items() if what in own}

    def notes(self) -> list[str]:
        return sorted({note for notes in self._by_label.values() for note in notes.values()})
