"""A user's words as LaTeX that pdfLaTeX sets without any package."""

from __future__ import annotations

import re
import unicodedata

from netsim.errors import warn

_TEXT = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break, LaTeX would take these two for options
    "*": "{*}",
}

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma "
    "sigma tau upsilon varphi chi psi omega"
)
_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma T Upsilon Phi X Psi Omega"
_SYMBOLS = {
    **dict(zip("αβγδεζηθικλμνξοπρςστυφχψω", _GREEK.split(), strict=True)),
    **dict(zip("ΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ", _CAPITALS.split(), strict=True)),
    "ϵ": "epsilon",
    "ϑ": "vartheta",
    "ϕ": "phi",
    "µ": "mu",
    "∆": "Delta",
    "ℓ": "ell",
    "≤": "leq",
    "≥": "geq",
    "≠": "neq",
    "≈": "approx",
    "∼": "sim",
    "≡": "equiv",
    "∝": "propto",
    "≪": "ll",
    "≫": "gg",
    "±": "pm",
    "∓": "mp",
    "×": "times",
    "÷": "div",
    "⋅": "cdot",
    "∞": "infty",
    "√": "surd",
    "∂": "partial",
    "∇": "nabla",
    "∑": "sum",
    "∏": "prod",
    "→": "rightarrow",
    "←": "leftarrow",
    "↔": "leftrightarrow",
    "⇒": "Rightarrow",
    "∈": "in",
    "∩": "cap",
    "∪": "cup",
    "∅": "emptyset",
    "⊕": "oplus",
    "⊗": "otimes",
    "‖": "Vert",
}
_MATH = {
    letter: rf"\mathrm{{{name}}}" if len(name) == 1 else f"\\{name}"
    for letter, name in _SYMBOLS.items()
} | {"−": "-", "′": "{}'", "°": r"{}^\circ"}
_SHIFTS = {"<super>": "^", "<sub>": "_"}

_PLAIN = "ßæÆøØœŒłŁı¡¿§¶©®£€·–—‘’“”…†‡•"
"""What pdfLaTeX's own fonts have, besides ASCII and letters with the accents below."""
_ACCENTS = {
    "\u0300": "`",
    "\u0301": "'",
    "\u0302": "^",
    "\u0303": "~",
    "\u0304": "=",
    "\u0306": "u",
    "\u0307": ".",
    "\u0308": '"',
    "\u030a": "r",
    "\u030b": "H",
    "\u030c": "v",
    "\u0323": "d",
    "\u0327": "c",
}


def escaped(text: str) -> str:
    """Characters that pdfLaTeX has no glyph for stay as they are, with a warning."""
    lacking, parts = [], []
    for cluster in re.findall(r".[\u0300-\u036f]*", unicodedata.normalize("NFC", text), re.DOTALL):
        found = _character(cluster)
        if found is None:
            lacking.append(cluster)
        parts.append(found or cluster)
    if lacking:
        warn(
            f"pdfLaTeX cannot set {' '.join(dict.fromkeys(lacking))} in {text!r} without further "
            "packages; use XeLaTeX or LuaLaTeX with a font that has them, or another label"
        )
    return "".join(parts)


def _character(cluster: str) -> str | None:
    """A character with any accents that follow it."""
    if cluster.isascii():
        return _TEXT.get(cluster, cluster) if cluster.isprintable() else None
    if cluster in _PLAIN:
        return cluster
    if cluster in _MATH:
        return rf"\ensuremath{{{_MATH[cluster]}}}"
    apart = unicodedata.normalize("NFD", cluster)
    base, accents = apart[0], apart[1:]
    if accents:
        if not (base.isascii() and base.isalpha() and set(accents) <= _ACCENTS.keys()):
            return None
        letter = f"\\{base}" if base in "ij" and accents[0] not in "\u0323\u0327" else base
        for accent in accents:
            letter = f"\\{_ACCENTS[accent]}{{{letter}}}"
        return letter
    shift = _SHIFTS.get(unicodedata.decomposition(cluster).partition(" ")[0])
    plain = unicodedata.normalize("NFKC", cluster)
    if shift and (plain.isascii() or plain in _MATH):
        return rf"\ensuremath{{{{}}{shift}{{{_MATH.get(plain, plain)}}}}}"
    return None
