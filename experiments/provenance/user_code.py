"""Telling a user's code from libraries, and saying in one line what went wrong in it."""

import re
import site
import sys
import sysconfig
import traceback
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from netsim.errors import InputError

PLUGIN_PREFIX = "netsim_plugin_"


@cache
def _homes() -> list[Path]:
    homes = [sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "scripts")]
    homes += [*site.getsitepackages(), site.getusersitepackages()]
    return [Path(home).resolve() for home in homes]


@cache
def _put_by_pip(folder: Path) -> set[str]:
    """The top-level names that were installed into a folder, as by `pip install --target`."""
    with suppress(OSError, ValueError):
        records = [path.read_text("utf-8") for path in folder.glob("*.dist-info/RECORD")]
        return {re.split("[/,]", line)[0] for record in records for line in record.splitlines()}
    return set()


@cache
def _installed(file: str) -> bool:
    given = Path(file).absolute()
    # The file itself may be a link, as in an environment made of links into a cache.
    paths = given.resolve(), given.parent.resolve() / given.name
    if "site-packages" in given.parts or any(p.is_relative_to(h) for p in paths for h in _homes()):
        return True
    searched = {Path(entry).absolute() for entry in sys.path}
    tops = [top for top in (given, *given.parents) if top.parent in searched]
    return any(top.name in _put_by_pip(top.parent) for top in tops)


def is_users(namespace: Mapping[str, Any]) -> bool:
    """Whether a module's namespace is that of a script, notebook, plugin or uninstalled file."""
    name, file = str(namespace.get("__name__")), namespace.get("__file__")
    package = name.partition(".")[0]
    if name.startswith(PLUGIN_PREFIX):
        return True
    if isinstance(file, str):
        return package != "netsim" and not _installed(file)
    if name != package and package in sys.modules:
        return is_users(vars(sys.modules[package]))
    return package not in sys.stdlib_module_names and package != "netsim"


def _users_line(error: BaseException | None) -> str | None:
    """The innermost line of the user's that netsim was running. SimPy and netsim chain errors."""
    found, seen = None, set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        for frame, line in traceback.walk_tb(error.__traceback__):
            if is_users(frame.f_globals):
                found = f"{Path(frame.f_code.co_filename).name}, line {line}"
        # An error that the user's code caught and replaced is not the one to show.
        error = error.__cause__ or (None if found else error.__context__)
    return found


def explain(error: BaseException) -> tuple[str, bool]:
    """One line about an error, and whether the user's input or code is to blame."""
    line = _users_line(error)
    text = str(error) if isinstance(error, InputError) else _named(error)
    if line:
        return f"{line}: {text}", True
    if isinstance(error, InputError | MemoryError):
        return text, isinstance(error, InputError)
    while error.__cause__ is not None:
        error = error.__cause__
    frames = traceback.extract_tb(error.__traceback__)
    place = f" (in {Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return text + place, False


def _named(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")
