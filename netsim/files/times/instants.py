"""A setting that names a moment in a file's own time: seconds, or a date."""

import math
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Annotated

from pydantic import PlainValidator

from netsim.errors import InputError, brief, warn
from netsim.files.tables.fields import SECONDS, TimeKind, date_seconds
from netsim.files.tables.table import Times
from netsim.settings import plain


def instant(value: object) -> float | str:
    """Dates are kept as text, so that a scenario can be stored as JSON."""
    value = value.isoformat() if isinstance(value, date) else plain(value)
    if isinstance(value, str) and date_seconds(value):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return value
    raise InputError(f"expected seconds or a date like 2024-01-31T12:00:00, found {brief(value)}")


def _start(value: object) -> float | str:
    return "first" if isinstance(value, str) and value == "first" else instant(value)


Instant = Annotated[float | str, PlainValidator(instant)]
Start = Annotated[float | str, PlainValidator(_start)]
"""An instant, or "first" to put a file's first row on step 1."""


def seconds(moment: float | str, times: Times, key: str) -> Decimal:
    """The moment on the clock of a file. Among dates, a number counts from the first one."""
    first, last = min(times.seconds), max(times.seconds)
    if not isinstance(moment, str):
        given = Decimal(repr(moment))
        meant = given * Decimal(repr(SECONDS[times.unit]))
        off = [max(first - time, time - last, Decimal(0)) for time in (meant, given)]
        if 2 * off[0] < off[1]:
            warn(
                f"{key} = {moment} is in seconds, although the file counts in {times.unit}; for "
                f"{moment} {times.unit}, set {key} = {written(meant, 'seconds')}"
            )
        return given + (0 if times.kind == "seconds" else first)
    found = date_seconds(moment)
    assert found is not None
    # A date with a zone is a known number of seconds since 1970; one without is not.
    if (found[1] == "dates") != (times.kind == "dates"):
        raise InputError(f"the file's times are {times.kind}, so expected the like, found {moment}")
    return found[0]


def written(moment: Decimal, kind: TimeKind) -> str:
    """The moment as a scenario would give it."""
    if kind == "seconds" or not -6e10 < moment < 2e11:  # beyond the years 1 to 9999
        return f"{moment.normalize():f}"
    epoch = datetime(1970, 1, 1, tzinfo=None if kind == "dates" else UTC)
    return f'"{(epoch + timedelta(microseconds=int(moment * 10**6))).isoformat()}"'
