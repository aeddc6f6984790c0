"""The numbers of NumPy's `Generator(SFC64)`, bit for bit, for many streams in one call.

NumPy needs an object and a call for each stream, and its normal numbers take three times as long,
since it branches on their sign. A stream's state is four 64-bit words.
"""

from typing import Any

import numpy as np
from numba.np.random import _constants as ziggurat

from netsim.pointer_kernels import inner, kernel
from netsim.pointers import FLAGS, INT, OUT, OUT_WORDS, at

State = tuple[Any, Any, Any, Any]

_INSIDE, _WIDTHS, _HEIGHTS = ziggurat.ki_double, ziggurat.wi_double, ziggurat.fi_double
_TAIL, _PER_TAIL = ziggurat.ziggurat_nor_r, ziggurat.ziggurat_nor_inv_r


@inner
def _word(state: State) -> tuple[Any, State]:
    """Doty-Humphrey's small fast chaotic generator."""
    (a, b, c, count), u = state, np.uint64
    word = a + b + count
    return word, (b ^ b >> u(11), c + (c << u(3)), (c << u(24) | c >> u(40)) + word, count + u(1))


@inner
def _share(state: State) -> tuple[float, State]:
    word, state = _word(state)
    return np.int64(word >> np.uint64(11)) * 2.0**-53, state


@kernel(OUT_WORDS, FLAGS, OUT, INT, ordered=True)
def uniform(states: Any, wanted: Any, out: Any, streams: int) -> None:
    """Fill numbers × streams. Where a number is not `wanted`, none is drawn, and it is 1."""
    for stream in range(streams):
        own = at(states, 4 * stream)
        state = own[0], own[1], own[2], own[3]
        for place in range(stream, len(out), streams):
            if len(wanted) and not wanted[place]:
                at(out, place)[0] = 1.0
            else:
                at(out, place)[0], state = _share(state)
        own[0], own[1], own[2], own[3] = state


@kernel(OUT_WORDS, OUT, INT, ordered=True)
def normal(states: Any, out: Any, streams: int) -> None:
    """Fill streams × numbers, by Marsaglia and Tsang's ziggurat of 256 layers."""
    count = len(out) // streams
    for stream in range(streams):
        own, row, done = at(states, 4 * stream), at(out, stream * count), 0
        state = own[0], own[1], own[2], own[3]
        while done < count:
            word, state = _word(state)
            bits = np.int64(word)
            layer, negative, size = bits & 255, bits >> 8 & 1, bits >> 9 & 2**52 - 1
            x = size * _WIDTHS[layer]
            if size >= np.int64(_INSIDE[layer]):  # about one in a hundred
                if layer:
                    share, state = _share(state)
                    height = (_HEIGHTS[layer - 1] - _HEIGHTS[layer]) * share + _HEIGHTS[layer]
                    if height >= np.exp(-0.5 * x * x):
                        continue
                while not layer:
                    first, state = _share(state)
                    second, state = _share(state)
                    beyond = -_PER_TAIL * np.log1p(-first)
                    if -2 * np.log1p(-second) > beyond * beyond:
                        x, negative = _TAIL + beyond, size >> 8 & 1
                        break
            row[done] = x * (1 - 2 * negative)
            done += 1
        own[0], own[1], own[2], own[3] = state
