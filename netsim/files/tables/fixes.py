"""The rows in which a GPS receiver says that it had no fix."""

from netsim.files.tables.fields import column_name, number_text
from netsim.files.tables.headers import counts_from_zero
from netsim.files.tables.quantities import DEGREES, quantity
from netsim.files.tables.splitting import Row

_STATUS = ("fieldstatusstatus", "statusstatus", "status", "gpsstatus")
"""Headings under which -1 means no fix, as in ROS. There 0 is a fix."""
_QUALITY = ("fix", "gpsfix", "fixtype", "fixquality", "gpsquality", "gpsqual")
"""Headings under which 0 means no fix, as in NMEA."""
_WORDS = ("v", "void", "nofix", "invalid", "false")


def lines_without_fix(header: Row, rows: list[Row]) -> frozenset[int]:
    if not set(DEGREES) <= set(map(quantity, header.cells)):
        return frozenset()
    lines: set[int] = set()
    for column, heading in enumerate(header.cells):
        name = column_name(heading)
        if name not in _STATUS + _QUALITY:
            continue
        cells = [row.cell(column) for row in rows]
        lost = _lost(name, cells)
        lines |= {row.line for row, cell in zip(rows, cells, strict=True) if cell in lost}
    return frozenset(lines)


def _lost(name: str, cells: list[str]) -> set[str]:
    """The cells of one column that mean no fix."""
    codes = {cell: float(number_text(cell, ".", False) or "nan") for cell in set(cells)}
    lost = {cell for cell in codes if column_name(cell) in _WORDS}
    # A column named "fix" may also hold ROS's codes, or count the fixes.
    as_in_ros = name in _STATUS or -1 in codes.values() or set(codes.values()) == {0}
    if as_in_ros:
        return lost | {cell for cell in codes if codes[cell] == -1}
    if len(cells) > 2 and counts_from_zero(cells):
        return lost
    return lost | {cell for cell in codes if codes[cell] == 0}


def without_place(header: Row, rows: list[Row], lines: frozenset[int]) -> list[Row]:
    """The rows, with longitude, latitude and altitude missing on these lines."""
    columns = {c for c, heading in enumerate(header.cells) if quantity(heading) in (*DEGREES, "z")}

    def blanked(row: Row) -> Row:
        return Row(row.line, ["NaN" if c in columns else cell for c, cell in enumerate(row.cells)])

    return [blanked(row) if row.line in lines else row for row in rows]
