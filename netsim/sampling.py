"""The numbers of NumPy's `Generator(SFC64)`, bit for bit, for many streams in one call.

NumPy needs an object and a call for each stream, and its normal numbers take three times as long,
since it branches on their sign. A stream's state is four 64-bit words.
"""

from functools import cache
from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array, Mask, Words
from netsim.compiling import OUT, exact, kernel

States = Annotated[Words, "streams four", OUT]
ByLayer = Annotated[Array, "layers"]

_LAYERS = 256


class _State(NamedTuple):
    a: np.uint64
    b: np.uint64
    c: np.uint64
    counter: np.uint64


class _Ziggurat(NamedTuple):
    """Marsaglia and Tsang's layers under the normal density. A word picks one, and a size."""

    widths: ByLayer
    """The number is the size times this."""
    inside: ByLayer
    """Below this size, the point is under the curve for certain."""
    heights: ByLayer


@cache
def _ziggurat() -> _Ziggurat:
    """NumPy's own, to the last digit: a layer's width is the number that it gives for size 1."""
    bits = np.random.SFC64()
    rng, state = np.random.Generator(bits), bits.state
    widths = np.empty(_LAYERS)
    for layer in range(_LAYERS):
        state["state"]["state"] = np.array([layer | 1 << 9, 0, 0, 0], np.uint64)
        bits.state = state
        widths[layer] = rng.standard_normal()
    edges = widths * 2.0**52
    inside = np.roll(edges, 1) / widths  # the base layer ends where the last one does
    inside[1] = 0  # the top one is nowhere wholly under the curve
    heights = np.exp(-0.5 * edges * edges)
    heights[0] = 1
    return _Ziggurat(widths, inside, heights)


@exact
def _word(state: _State) -> tuple[np.uint64, _State]:
    """Doty-Humphrey's small fast chaotic generator."""
    a, b, c, counter = state
    word = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    return word, _State(
        b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + word, counter + np.uint64(1)
    )


@exact
def _share(state: _State) -> tuple[float, _State]:
    """A uniform number in [0, 1)."""
    word, state = _word(state)
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53, state


@kernel
def uniform(
    states: States,
    wanted: Annotated[Mask, "numbers_or_none streams"],
    out: Annotated[Array, "numbers streams", OUT],
) -> None:
    """Where a number is not `wanted`, none is drawn, and it is 1."""
    for stream in range(len(states)):
        state = _State(states[stream, 0], states[stream, 1], states[stream, 2], states[stream, 3])
        for number in range(len(out)):
            if len(wanted) and not wanted[number, stream]:
                out[number, stream] = 1.0
            else:
                out[number, stream], state = _share(state)
        states[stream, 0], states[stream, 1], states[stream, 2], states[stream, 3] = state


def normal(states: Words, out: Annotated[Array, "streams numbers"]) -> None:
    _normal(states, *_ziggurat(), out)


@kernel
def _normal(
    states: States,
    widths: ByLayer,
    inside: ByLayer,
    heights: ByLayer,
    out: Annotated[Array, "streams numbers", OUT],
) -> None:
    tail = widths[_LAYERS - 1] * 2.0**52
    for stream in range(len(states)):
        state = _State(states[stream, 0], states[stream, 1], states[stream, 2], states[stream, 3])
        done = 0
        while done < out.shape[1]:
            word, state = _word(state)
            bits = np.int64(word)
            layer, negative, size = bits & 255, (bits >> 8) & 1, (bits >> 9) & (2**52 - 1)
            x = size * widths[layer]
            if size >= inside[layer] and layer > 0:  # about one in a hundred
                share, state = _share(state)
                height = (heights[layer - 1] - heights[layer]) * share + heights[layer]
                if height >= np.exp(-0.5 * x * x):
                    continue
            elif size >= inside[layer]:
                while True:
                    first, state = _share(state)
                    second, state = _share(state)
                    beyond = -(1 / tail) * np.log1p(-first)
                    if -2 * np.log1p(-second) > beyond * beyond:
                        break
                x, negative = tail + beyond, (size >> 8) & 1
            out[stream, done] = x * (1 - 2 * negative)
            done += 1
        states[stream, 0], states[stream, 1], states[stream, 2], states[stream, 3] = state
