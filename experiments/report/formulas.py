"""Mathematics in labels. Text stays text, unless the user asks for formulas."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from netsim.errors import InputError, brief

_FORMULA = re.compile(r"(?<!\\)(\$(?:\\.|[^$\\])+\$)")
_TYPESETTING = ContextVar("typesetting", default=False)


def check_flag(math: object) -> None:
    if not isinstance(math, bool):
        raise InputError(f"math: expected True or False, found {brief(math)}")


@contextmanager
def typesetting(math: bool) -> Iterator[None]:
    """Whether the figures drawn within take what stands between dollar signs as a formula."""
    check_flag(math)
    token = _TYPESETTING.set(math)
    try:
        yield
    finally:
        _TYPESETTING.reset(token)


def is_typeset(text: str) -> bool:
    """Whether the text has a formula for a figure. No line may break inside one."""
    return _TYPESETTING.get() and bool(_FORMULA.search(text))


def around_formulas(text: str, escaped: Callable[[str], str]) -> str:
    """With each formula as it is, and the rest escaped. There, `\\$` is a dollar sign."""
    parts = _FORMULA.split(text)
    parts[::2] = [escaped(words.replace(r"\$", "$")) for words in parts[::2]]
    return "".join(parts)


def check_for_matplotlib(text: str) -> None:
    """Matplotlib itself would fail only when the figure is saved."""
    from matplotlib.mathtext import MathTextParser

    for formula in _FORMULA.findall(text):
        try:
            MathTextParser("path").parse(formula)
        except ValueError as error:
            reason = str(error).strip().splitlines()[-1]
            raise InputError(f"math: Matplotlib cannot typeset {formula}: {reason}") from None
