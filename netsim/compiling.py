"""Kernels: plain Numba functions, compiled on first use and cached outside the package.

A kernel's annotations are its signature:

    @kernel
    def add(part: Annotated[Array, "lanes n"], total: Annotated[Array, "lanes n", OUT]) -> None:

Each array is in C order, and has as many axes as its annotation names. Only those marked OUT can be
written to. Kernels trust the lengths of the axes, which are checked where users' values enter.
To find a mistake, set NUMBA_BOUNDSCHECK=1, or step through a kernel with NUMBA_DISABLE_JIT=1.
"""

import gc
import hashlib
import inspect
import os
import platform
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeAlias, TypeVar, cast, get_args

import llvmlite.binding
import numba
import numpy as np
import platformdirs
from numba.extending import overload, register_jitable

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., object])

OUT = "out"
"""Marks an array that a kernel writes to."""

Size: TypeAlias = tuple[int, ...] | None
"""The number of states as the length of a tuple, or None in the kernel that serves any number.

A tuple's length is part of its type, so the compiler knows it and unrolls the loops over states.
"""

UNROLLED = (3, 4, 5, 6)
"""The numbers of states that get kernels of their own, which are about three times faster."""

_SCALARS = {int: numba.intp, float: numba.float64, bool: numba.boolean}


def _options(reorder: bool) -> dict[str, object]:
    """Division by zero gives infinity or NaN, as in NumPy, and those keep their meaning."""
    return {"error_model": "numpy", "fastmath": {"reassoc", "contract"} if reorder else False}


def exact(function: Function) -> Function:
    """A function that kernels call. Its arithmetic is done as written."""
    return cast(Function, register_jitable(forceinline=True, **_options(False))(function))


def reordered(function: Function) -> Function:
    """A function that kernels call, whose sums the compiler may reorder for speed.

    That is safe within one lane's matrices. It is not for a sum whose terms depend on the other
    lanes, such as one over messages: no lane's digits may depend on its company.
    """
    return cast(Function, register_jitable(forceinline=True, **_options(True))(function))


def unrolled(*, otherwise: Callable[..., object]) -> Callable[[Function], Function]:
    """A `reordered` function for a known `Size`. Kernels for any size call `otherwise` instead."""

    def choose(for_size: Function) -> Function:
        def either(size: Size, *arguments: object) -> object:
            return (otherwise if size is None else for_size)(size, *arguments)

        def by_type(size: numba.types.Type, *arguments: object) -> object:
            return otherwise if size == numba.types.none else for_size

        overload(either, {"forceinline": True, **_options(True)}, strict=False)(by_type)
        return cast(Function, either)

    return choose


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A function that Python calls. Its arithmetic is done as written."""
    compiled: Callable[..., Result] | None = None

    def call(*arguments: object) -> Result:
        nonlocal compiled
        if compiled is None:
            compiled = _compile(function, None, reorder=False)
        return compiled(*arguments)

    return cast(Callable[Arguments, Result], call)


class SizedKernel(dict[int, Callable[..., Result]], Generic[Result]):
    """A kernel whose first argument is a `Size`. Call it without that, as `kernel[n](...)`.

    It works on one lane's matrices at a time, and its sums are `reordered`.
    """

    def __init__(self, function: Callable[..., Result]) -> None:
        self._function = function

    def __missing__(self, states: int) -> Callable[..., Result]:
        size = (0,) * states if states in UNROLLED else None
        self[states] = partial(_compile(self._function, size, reorder=True), size)
        return self[states]


@contextmanager
def _not_collecting() -> Iterator[None]:
    """The compiler makes millions of objects, and the cycle collector would walk over them all."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@cache
@_not_collecting()
def _compile(function: Callable[..., Result], size: Size, reorder: bool) -> Callable[..., Result]:
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)
    annotations = inspect.get_annotations(function, eval_str=True)
    del annotations["return"]
    signature = tuple(
        numba.typeof(size) if annotation == Size else _numba_type(annotation)
        for annotation in annotations.values()
    )
    jit = partial(numba.njit, [signature], **_options(reorder))

    # Each kernel and size has a folder. In a shared one, workers that compile at the same moment
    # can give two kernels the same file.
    folder = _cache_folder(function) / f"{function.__name__}-{len(size or ())}"
    for _ in range(2):
        try:
            return cast(Callable[..., Result], _cached_in(folder, jit, function))
        except numba.NumbaError:
            raise
        except Exception:  # a cache that is damaged, or cannot be written, only costs time
            shutil.rmtree(folder, ignore_errors=True)
    return cast(Callable[..., Result], jit()(function))


def _numba_type(annotation: Any) -> numba.types.Type:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    array, axes, *marks = get_args(annotation)
    number = get_args(array)[-1]
    if get_args(number):  # an older NumPy's NDArray[number] is ndarray[shape, dtype[number]]
        (number,) = get_args(number)
    rank = len(axes.split())
    return numba.types.Array(numba.from_dtype(number), rank, "C", readonly=OUT not in marks)


def _cached_in(folder: Path, jit: Callable[..., Any], function: Callable[..., object]) -> object:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()  # or else Numba would cache inside the package
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        return jit(cache=True)(function)
    finally:
        numba.config.CACHE_DIR = usual  # a user's own Numba functions keep their place


def _cache_folder(function: Callable[..., object]) -> Path:
    """Apart for each kind of processor, and for each version of the kernel's source and tools."""
    home = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("netsim")
    return Path(home, _processor(), _version(Path(inspect.getfile(function))))


@cache
def _processor() -> str:
    name = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES
    if features is None:
        try:
            features = llvmlite.binding.get_host_cpu_features().flatten()
        except RuntimeError:  # some platforms do not tell
            features = ""
    return f"{platform.machine()}-{name}-{_hashed([features.encode()])}"


@cache
def _version(source: Path) -> str:
    """Numba watches only a kernel's own file, but those in a `kernels` folder call each other."""
    files = sorted(source.parent.glob("*.py")) if source.parent.name == "kernels" else [source]
    tools = f"{sys.version} {numba.__version__} {np.__version__} {numba.config.BOUNDSCHECK}"
    contents = [file.read_bytes() for file in (Path(__file__), *files)]
    return f"{source.stem}-{_hashed([tools.encode(), *contents])}"


def _hashed(contents: list[bytes]) -> str:
    return hashlib.sha256(b"".join(contents)).hexdigest()[:12]
