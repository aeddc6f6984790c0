"""Compiling kernels: on first use, cached on disk, and once more for each common state size.

A kernel walks its arrays with pointers, so it checks their lengths first, with `stride`.
"""

from __future__ import annotations

import dis
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core.caching import FunctionCache

from netsim import pointers
from netsim.pointers import matrix_for

SIZE = 0
"""Inside a kernel: the number of states, if it is compiled for one. So `n = SIZE or n`."""

RUNS = 0
"""Likewise: 1, if it is compiled for one run a lane."""

SIZES = (4, 5, 6)
"""Loops of a known length are unrolled, which makes these sizes about three times faster."""

# NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}


class _Cache(FunctionCache):  # type: ignore[misc]
    """A cache that is damaged, or cannot be written, only costs the time to compile."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


class Kernel(dict[Any, Any]):
    """`kernel[n, runs]` or `kernel[n]` is the compiled function; `kernel[0]` serves any size."""

    def __init__(
        self, function: Any, signature: tuple[object, ...] | None, ordered: bool = False
    ) -> None:
        self._function, self._signature = function, signature
        self._owners: list[Any] = []  # of the machine code
        self._options = _OPTIONS | {"fastmath": False} if ordered else _OPTIONS

    def __call__(self, *arguments: Any) -> Any:
        return self[0](*arguments)

    @cached_property
    def _uses(self) -> dict[str, Any]:
        scope, code = self._function.__globals__, dis.get_instructions(self._function)
        names = {step.argval for step in code if step.opname == "LOAD_GLOBAL"}
        return {name: scope[name] for name in sorted(names) if name in scope}

    @cached_property
    def _sized(self) -> bool:
        inner = (used for used in self._uses.values() if isinstance(used, Kernel))
        return "SIZE" in self._uses or any(used._sized for used in inner)

    @cached_property
    def _files(self) -> set[str]:
        inner = (used._files for used in self._uses.values() if isinstance(used, Kernel))
        return {__file__, pointers.__file__, self._function.__code__.co_filename}.union(*inner)

    def __missing__(self, key: int | tuple[int, int]) -> Any:
        n, runs = key if isinstance(key, tuple) else (key, 0)
        size = n if n in SIZES and self._sized else 0
        variant = size, int(size > 0 and runs == 1 and "RUNS" in self._uses)
        self[key] = self._compile(*variant) if key == variant else self[variant]
        return self[key]

    def _compile(self, size: int, runs: int) -> Any:
        scope = self._function.__globals__ | {
            "SIZE": size,
            "RUNS": runs,
            "matrix": matrix_for(size),
        }
        scope |= {name: used[size] for name, used in self._uses.items() if isinstance(used, Kernel)}
        function = FunctionType(self._function.__code__, scope)
        # Numba names a cache after the function, and renews it only when that one's file changes.
        text = b"".join(Path(file).read_bytes() for file in sorted(self._files))
        function.__qualname__ += f"_{size}_{runs}_{zlib.crc32(text):08x}"
        if self._signature is None:
            return numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
        compiled = numba.njit(function, **self._options)
        with suppress(RuntimeError):  # neither the install nor the home folder can be written
            compiled._cache = _Cache(function)
        self._owners.append(compiled)
        return compiled.compile(self._signature)  # the entry point: `Flat` checks the types


def kernel(*signature: object, ordered: bool = False) -> Callable[[Callable[..., Any]], Kernel]:
    """A function that Python calls. It changes only the arguments that are typed OUT.

    If `ordered`, its arithmetic is done as written. That is needed where a loop runs over the
    lanes, or over terms that other lanes add: no lane's digits may depend on its company.
    """
    return lambda function: Kernel(function, signature, ordered)


def inner(function: Callable[..., Any]) -> Kernel:
    """A function that only kernels call."""
    return Kernel(function, None)


@inner
def stride(length: int, size: int, lanes: int) -> int:
    """From one lane to the next in an array of this length: `size`, or 0 if all share it."""
    if length == size * lanes:
        return size
    if length != size:
        raise ValueError("two estimates or measurements differ in their states, runs or lanes")
    return 0
