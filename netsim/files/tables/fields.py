"""What one cell of a table means: a number, a node id, a time, or the name of a column."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Literal

from netsim.errors import InputError, brief, some, warn

NEVER_COMPUTED = "#FORMULA!"
"""With a cell's address after it, this stands for a workbook's formula that has no value."""
SHEET_ERROR = rf"(?:#(?:N/A|NV|DIV/0!|VALUE!|WERT!|REF!|NUM!|NAME\?|NULL!)|{NEVER_COMPUTED}\w+)"
MISSING = frozenset(("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"))

_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,3})?")
_COMMA_NUMBER = re.compile(r"[+\-−]?\d*,\d+(?:[eE][+-]?\d+)?")
_THOUSANDS = {
    decimal: re.compile(
        rf"[+\-−]?[1-9]\d{{0,2}}(?:[{marks} \xa0\u202f']\d{{3}})+(?:[{decimal}]\d*)?"
    )
    for decimal, marks in ((".", ","), (",", "."))
}
_NUMBER_LIKE = re.compile(rf"[+\-−]?(?:[.,]?\d|inf(?:inity)?$)|\(\d|{SHEET_ERROR}", re.IGNORECASE)
# With a point or a signed exponent only: 12e4 is a hexadecimal address.
_FLOAT_ID = re.compile(r"[+-]?\d{1,20}(?:[.,]\d{0,30}(?:[eE][+-]?\d{1,3})?|[eE][+-]\d{1,3})")
_NO_ID = re.compile(rf"(?i:nan|n/a|{SHEET_ERROR}|)$|.*[\x00-\x1f\x7f\ud800-\udfff]")

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400}
_UNIT_WORDS = {
    "ns": "ns nsec nanoseconds",
    "us": "us µs μs usec micros microseconds",
    "ms": "ms msec millis milliseconds",
    "s": "s sec secs seconds",
    "min": "min mins minutes",
    "h": "h hr hours",
    "d": "d days",
}
_TIME_UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
_UNITS = {*_TIME_UNITS, "m", "cm", "mm", "km", "m/s", "rad", "deg", "°", "%", "db", "dbm", "-"}
_UNITS |= {"degrees", "radians", "metres", "meters"}

_NAMES = {
    "time": "time t timestamp datetime stamp date epoch seconds",
    "node": "node id nodeid sensor sensorid mote moteid anchor anchorid station mac name",
    "source": "source src from sender tx fromnode fromnodeid sourceid node1 id1 nodea a u i",
    "target": "target dst dest destination to receiver rx tonode tonodeid targetid node2 id2 "
    "nodeb b v j",
    "delivery": "delivery pdr prr probability prob p weight",
    "cost": "cost loss plr etx rssi distance",
    "start": "start begin starttime tstart onset",
    "end": "end stop endtime tend finish",
    "duration": "duration length",
    "channel": "channel",
    "x": "x posx xpos east easting",
    "y": "y posy ypos north northing",
    "z": "z posz zpos",
    "longitude": "longitude lon long lng",
    "latitude": "latitude lat",
}
NAMES = {role: words.split() for role, words in _NAMES.items()}
"""The names that a header may give to each kind of column, the most telling first."""
ROLES = {word: role for role, words in NAMES.items() for word in words}

TimeKind = Literal["seconds", "dates", "dates with a time zone"]


def looks_numeric(cell: str) -> bool:
    """Whether a cell was meant as a number or a date, well formed or not."""
    return _NUMBER_LIKE.match(cell) is not None


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _COMMA_NUMBER.fullmatch(cell))


def are_plain_numbers(cells: Iterable[str]) -> bool:
    """Whether all are numbers as Python writes them."""
    return all(map(_NUMBER.fullmatch, cells))


def has_decimal_comma(cells: Iterable[str]) -> bool:
    """Whether some cell has a comma that cannot be a thousands mark."""
    return any(
        "," in cell and _COMMA_NUMBER.fullmatch(cell) and not _THOUSANDS["."].fullmatch(cell)
        for cell in cells
    )


def number_text(cell: str, decimal: str, grouped: bool) -> str | None:
    """The number as Python writes it, or None. `grouped` allows thousands marks."""
    if grouped and _THOUSANDS[decimal].fullmatch(cell):
        cell = re.sub(rf"[^\d+\-−{decimal}]", "", cell)
    if decimal == ",":
        if "." in cell:
            return None
        cell = cell.replace(",", ".")
    cell = cell.replace("−", "-")
    return cell if _NUMBER.fullmatch(cell) else None


def node_id(cell: str) -> str:
    """A whole number that was saved as a float, such as 2.0e+000, loses its decimals."""
    if cell.isdecimal():
        return unicodedata.normalize("NFKC", cell)
    if _NO_ID.match(cell):
        raise InputError(f"expected a node id, found {shown(cell)}")
    return _whole_or_text(cell)


def _whole_or_text(cell: str) -> str:
    value = whole(cell)
    return cell if value is None else str(value)


def whole(cell: str) -> int | None:
    """The whole number that a cell holds, in any notation."""
    if cell.isdecimal():
        return int(cell) if len(cell) < 100 else None
    if not _FLOAT_ID.fullmatch(cell) or ("," in cell and _THOUSANDS["."].fullmatch(cell)):
        return None
    value = Decimal(cell.replace(",", "."))
    return int(value) if abs(value) < 2**53 and value == int(value) else None


def likeness(node: str) -> str:
    """What two spellings of one id have in common."""
    plain = unicodedata.normalize("NFKC", node).casefold().rstrip(".")
    return _whole_or_text(plain)


def check_ids(name: str, nodes: Collection[str]) -> None:
    """Warn of ids that look like slips. Each still names a node of its own."""
    first: dict[str, str] = {}
    twins = []
    for node in nodes:
        earlier = first.setdefault(likeness(node), node)
        if earlier != node:
            twins.append(f"{node!r} and {earlier!r}")
    if twins:
        warn(f"{name}: these ids look alike, but are different nodes: {some(twins, 3)}")
    odd = [node for node in nodes if node.lower() in ("total", "sum", "mean", "average", "inf")]
    odd += [node for node in nodes if re.fullmatch(r"\d+(?: +\d+)+", node)]
    if 2 * sum(node.isdecimal() for node in nodes) > len(nodes):
        odd += [node for node in nodes if re.fullmatch(r"-?\d+[.,\s][\d.,]+", node)]
    if odd:
        listed = some(dict.fromkeys(odd))
        warn(f"{name}: these do not look like ids, but are taken as nodes: {listed}")


def date_seconds(text: str) -> tuple[Decimal, TimeKind] | None:
    """An ISO 8601 date as exact seconds since 1970, or None if it is not one."""
    if not re.match(r"\d{4}[-/]\d\d[-/]\d\d", text):
        return None
    try:
        date = datetime.fromisoformat(text.replace("/", "-").replace(" UTC", "Z"))
    except ValueError:
        return None
    since = date.replace(tzinfo=date.tzinfo or UTC) - datetime(1970, 1, 1, tzinfo=UTC)
    seconds = Decimal(since // timedelta(microseconds=1)).scaleb(-6)
    return seconds, "dates with a time zone" if date.tzinfo else "dates"


def may_be_sheet_dates(times: Collection[Decimal]) -> bool:
    """Whether times look like a spreadsheet's days since 1900, from the years 2000 to 2050."""
    return all(36_526 <= time < 55_154 for time in times) and any(
        time != round(time, 4) for time in times
    )


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading).lower())


def heading_words(heading: str) -> list[str]:
    """A heading's words in lower case, without its unit."""
    words = _words(re.split(r"(?<=.)[(\[]", heading)[0])
    return words[:-1] if len(words) > 1 and words[-1] in _UNITS else words


def column_name(heading: str) -> str:
    """A heading without its case, punctuation and unit: "Node ID" is nodeid, "x [m]" is x."""
    return "".join(heading_words(heading))


def time_unit(heading: str) -> str | None:
    """The unit that a heading such as "time (ms)" or "t_ms" states."""
    return next((_TIME_UNITS[w] for w in reversed(_words(heading)) if w in _TIME_UNITS), None)


def is_unix_time(seconds: Decimal | float) -> bool:
    """Whether these seconds since 1970 fall in the years 2001 to 2099."""
    return 10**9 <= seconds < 41 * 10**8


def unix_unit(numbers: Collection[Decimal]) -> str | None:
    """The unit below a second in which these are all Unix times, if there is one."""
    ends = float(min(numbers)), float(max(numbers))
    units = (u for u in ("ms", "us", "ns") if all(is_unix_time(t * SECONDS[u]) for t in ends))
    return next(units, None)


def is_unit(cell: str) -> bool:
    return cell.lower() in _UNITS or bool(re.fullmatch(r"[(\[]\D.*[)\]]", cell))


def shown(cell: str) -> str:
    if cell.startswith(NEVER_COMPUTED):
        return (
            f"that the formula in {cell.removeprefix(NEVER_COMPUTED)} has no stored value; open "
            "the workbook in a spreadsheet program, recalculate it and save it"
        )
    return brief(cell) if cell else "an empty cell"
