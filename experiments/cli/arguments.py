"""The values of --set, --vary, --precision and --plugin."""

import importlib.util
import re
import sys
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

from netsim import limits
from netsim.errors import InputError
from netsim.experiments.provenance.user_code import PLUGIN_PREFIX, explain

_RANGE = re.compile(r"[-+.\d][^:]*:")
"""How a range starts. A word with a colon, such as a Windows path, is one value."""


def _value(text: str) -> Any:
    """A TOML value, a number as Python writes it, or else a bare word."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
        return value
    except (ValueError, RecursionError):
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


def share(text: str) -> float | None:
    """The value of --precision."""
    if text.strip() == "none":
        return None
    try:  # in decimal, so that 0.7% is 0.007
        number = Decimal(text.strip().removesuffix("%"))
        return float(number / 100 if text.strip().endswith("%") else number)
    except (ValueError, ArithmeticError):
        raise InputError(
            f"--precision: expected a share such as 2% or 0.02, or none, found {text!r}"
        ) from None


def names(text: str) -> list[str]:
    words = [word.strip() for word in text.split(",")]
    if not all(words):
        raise InputError(f"--protocols: expected names between commas, found {text!r}")
    return words


def grid(arguments: list[str]) -> dict[str, list[Any]]:
    pairs = _pairs("--vary", arguments, "KEY=START:STOP:STEP or KEY=A,B,C")
    return {key: _values(key, text) for key, text in pairs.items()}


def _values(key: str, text: str) -> list[Any]:
    if not _RANGE.match(text) or "," in text:
        values = _value(f"[{text}]")
        if isinstance(values, list):
            return values
        words = text.split(",")
        if not all(map(str.strip, words)) or any(mark in text for mark in "[]{}"):
            raise InputError(f"--vary {key}: expected values between commas, found {text!r}")
        return [_value(word) for word in words]
    try:  # in decimal, so that 0.1 + 0.2 is 0.3 and STOP is met exactly
        start, stop, step = map(Decimal, text.split(":"))
        count = int((stop - start) // step) + 1 if (stop - start) / step >= 0 else 0
    except (ValueError, ArithmeticError):
        count = 0
    if count < 1 or not step.is_finite():
        raise InputError(
            f"--vary {key}: expected START:STOP:STEP that reaches STOP, found {text!r}"
        )
    limits.at_most(count, limits.CELLS, f"values of {key}")
    kind = int if re.fullmatch(r"[-+\d_:\s]+", text) else float
    return [kind(start + number * step) for number in range(count)]


def load_plugin(path: Path) -> None:
    """Run a Python file, whose protocol classes a scenario can then name."""
    from netsim.agents.protocol import DEFINED
    from netsim.agents.protocols.catalogue import by_name

    name = PLUGIN_PREFIX + re.sub(r"\W", "_", path.stem)
    while name in sys.modules:
        name += "_"
    spec = importlib.util.spec_from_file_location(name, path)
    if not path.is_file() or spec is None or path.suffix != ".py":
        raise InputError(f"--plugin: expected a .py file at {path}, found none")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    before = dict(DEFINED)
    sys.path.append(str(path.resolve().parent))  # last, so that its neighbours hide no library
    try:  # from the source, since a cached copy misses an edit made within the same second
        exec(compile(path.read_bytes(), path.absolute(), "exec", dont_inherit=True), vars(module))
    except SyntaxError as error:
        place = f"{Path(error.filename or path).name}, line {error.lineno}"
        raise InputError(f"--plugin: {place}: SyntaxError: {error.msg}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"--plugin: {explain(error)[0]}") from None
    new = [key for key, kind in DEFINED.items() if before.get(key) is not kind]
    if not new:
        raise InputError(f"--plugin {path}: expected a subclass of netsim.Protocol, found none")
    if taken := [key for key in new if by_name()[key] is not DEFINED[key]]:
        raise InputError(f"--plugin {path}: the name {taken[0]!r} is built in; choose another")
    if twice := [key for key in new if key in before]:
        raise InputError(f"--plugin {path}: another plugin has the name {twice[0]!r} already")
