"""The values of --set, --vary and --plugin."""

import importlib.util
import sys
import tomllib
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from netsim import limits
from netsim.errors import InputError


def _value(text: str) -> Any:
    """A TOML value, a number as Python writes it, or else a bare word."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(text)
        except ValueError:
            return text.strip()


def _pairs(flag: str, arguments: list[str], form: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for argument in arguments:
        key, _, text = (part.strip() for part in argument.partition("="))
        if not key or not text:
            raise InputError(f"{flag}: expected {form}, found {argument!r}")
        if key in pairs:
            raise InputError(f"{flag}: {key} is given twice")
        pairs[key] = text
    return pairs


def settings(arguments: list[str]) -> dict[str, Any]:
    return {key: _value(text) for key, text in _pairs("--set", arguments, "KEY=VALUE").items()}


def grid(arguments: list[str]) -> dict[str, list[Any]]:
    pairs = _pairs("--vary", arguments, "KEY=START:STOP:STEP or KEY=A,B,C")
    return {key: _values(key, text) for key, text in pairs.items()}


def _values(key: str, text: str) -> list[Any]:
    if ":" not in text or "," in text:
        values = _value(f"[{text}]")
        return values if isinstance(values, list) else [_value(word) for word in text.split(",")]
    try:  # in decimal, so that 0.1 + 0.2 is 0.3 and STOP is met exactly
        start, stop, step = map(Decimal, text.split(":"))
        count = int((stop - start) // step) + 1 if (stop - start) / step >= 0 else 0
    except (ValueError, InvalidOperation, ArithmeticError):
        count = 0
    if count < 1:
        raise InputError(
            f"--vary {key}: expected START:STOP:STEP that reaches STOP, found {text!r}"
        )
    limits.at_most(count, limits.CELLS, f"values of {key}")
    kind = int if text.replace(":", "").replace("-", "").isdecimal() else float
    return [kind(start + number * step) for number in range(count)]


def load_plugin(path: Path) -> None:
    """Run a Python file, whose protocol classes a scenario can then name."""
    import cloudpickle

    from netsim.agents.catalogue import BUILT_IN
    from netsim.agents.protocol import DEFINED

    name = f"netsim_plugin_{path.stem}"
    spec = importlib.util.spec_from_file_location(name, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"--plugin: expected a .py file at {path}, found none")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    before = dict(DEFINED)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise InputError(f"--plugin {path}: {explain(error, path)}") from None
    cloudpickle.register_pickle_by_value(module)  # workers need not see the file
    new = [key for key, kind in DEFINED.items() if before.get(key) is not kind]
    if not new:
        raise InputError(f"--plugin {path}: expected a subclass of netsim.Protocol, found none")
    if taken := [key for key in new if key in BUILT_IN]:
        raise InputError(f"--plugin {path}: the name {taken[0]!r} is built in; choose another")


def explain(error: BaseException, path: Path) -> str:
    """An error in a user's file, with the last of its lines that was running."""
    import traceback

    lines = [
        f.lineno
        for f in traceback.extract_tb(error.__traceback__)
        if Path(f.filename).name == path.name
    ]
    return f"{f'line {lines[-1]}: ' if lines else ''}{type(error).__name__}: {error}"
