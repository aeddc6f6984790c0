"""Random numbers: one stream for each draw and purpose, found by name, so none shifts another."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim import sampling

_WORD = 2**32 - 1
_ALL = np.empty((0, 0), bool)


def _key(name: str) -> int:
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=16).digest())


def _sequence(seed: int, draw: int, name: str) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(draw, _key(name)))


def stream(seed: int, draw: int, name: str) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(_sequence(seed, draw, name)))


class Streams:
    """One purpose's streams in several draws. It uses either `each`, or the other two methods."""

    def __init__(self, seed: int, draws: Sequence[int], name: str) -> None:
        self._seed, self._draws, self._name = seed, draws, name

    @cached_property
    def each(self) -> list[np.random.Generator]:
        """For a user's code, which may also spawn from them."""
        return [stream(self._seed, draw, self._name) for draw in self._draws]

    @cached_property
    def _states(self) -> NDArray[np.uint64]:
        """SFC64 starts with a count of 1, and discards twelve numbers."""
        states, seed, name = np.ones((len(self._draws), 4), np.uint64), self._seed, self._name
        if len(states) < 16:
            states[:, :3] = [_sequence(seed, d, name).generate_state(3, "u8") for d in self._draws]
        else:
            states[:, :3] = _seeds(seed, np.array(self._draws, np.uint64), _key(name))
        sampling.uniform(states, _ALL, np.empty((12, len(states))))
        return states

    def normal(self, *shape: int) -> NDArray[np.float64]:
        """Draws × shape."""
        out = np.empty((len(self._draws), *shape))
        sampling.normal(self._states, out.reshape(len(out), -1))
        return out

    def uniform(self, count: int, wanted: NDArray[np.bool_] | None = None) -> NDArray[np.float64]:
        """Count × draws. Numbers are drawn only where `wanted`, and are 1 elsewhere."""
        out = np.empty((count, len(self._draws)))
        chosen = _ALL if wanted is None else np.broadcast_to(wanted, out.shape)
        sampling.uniform(self._states, np.ascontiguousarray(chosen), out)
        return out


def _words(number: int) -> list[int]:
    return [number >> shift & _WORD for shift in range(0, max(number.bit_length(), 1), 32)]


def _seeds(seed: int, draws: NDArray[np.uint64], key: int) -> NDArray[np.uint64]:
    """The three words that `stream` seeds SFC64 with, for all draws at once.

    This is O'Neill's seed_seq_fe hash, as in NumPy's SeedSequence, which takes one draw at a time.
    """
    constant = 0x43B0D7E5

    def hashed(value: Any, factor: int = 0x931E8875) -> Any:
        nonlocal constant
        value, constant = value ^ constant, constant * factor & _WORD
        value = value * constant & _WORD
        return value ^ value >> 16

    def mixed(x: Any, y: Any) -> Any:
        value = ((0xCA01F9DD * x & _WORD) + ((2**32 - 0x4973F715) * y & _WORD)) & _WORD
        return value ^ value >> 16

    own = _words(seed)
    entropy = [*own, *[0] * (4 - len(own)), draws, *_words(key)]
    pool = [hashed(word) for word in entropy[:4]]
    for source in range(4):
        for target in (place for place in range(4) if place != source):
            pool[target] = mixed(pool[target], hashed(pool[source]))
    for word in entropy[4:]:
        pool = [mixed(part, hashed(word)) for part in pool]
    constant = 0x8B51F9DD
    halves = [hashed(pool[place % 4], 0x58F38DED) for place in range(6)]
    return np.column_stack([halves[place] | halves[place + 1] << 32 for place in (0, 2, 4)])
