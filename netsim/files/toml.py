"""Scenario files, as any editor saves them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from netsim import limits
from netsim.errors import InputError
from netsim.files.content import decode, read_bytes

_SLIPS = {
    r"[“”„‘’]": 'it has curly quotes; use plain ones (")',
    r"[\xa0\u202f\u200b]": "it has a no-break or invisible space; type a plain one",
    r'"[^"]*\\': "a backslash in double quotes is an escape; write paths with /",
    r"=\s*-?\d+,\d": "numbers take a decimal point, not a comma",
    r"^\s*```": "remove the code fence",
}
_ROW = re.compile(r"\[\n((?: {4,}[^\s\[\]{].*,\n)+) *\]")
"""A list of plain values, which the writer puts on a line each."""


def toml_text(tables: dict[str, Any]) -> str:
    import tomli_w

    def row(found: re.Match[str]) -> str:
        return f"[{' '.join(map(str.strip, found[1].split(chr(10))))[:-2]}]"

    return _ROW.sub(row, tomli_w.dumps(tables, multiline_strings=True))


def read_toml(path: Path) -> dict[str, Any]:
    data = read_bytes(path, path.name, limits.SCENARIO_BYTES)
    text = decode(data, path.name, None, "save the file as UTF-8")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        where = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(where[1]) - 1][:1000] if where else ""
        cause = next((f": {why}" for slip, why in _SLIPS.items() if re.search(slip, line)), "")
        raise InputError(f"{path.name}: not valid TOML: {error}{cause}") from None
