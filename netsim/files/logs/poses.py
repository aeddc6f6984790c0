"""What is special to tables of poses, as ROS, TUM and EuRoC write them."""

from dataclasses import replace

import numpy as np

from netsim.errors import InputError
from netsim.files import foreign
from netsim.files.tables.splitting import Row
from netsim.files.tables.table import Table


def time_column(table: Table) -> tuple[int, list[int]]:
    """The column of times, and the others.

    ROS gives the time of recording first. A message's own stamp is better, if it was filled in.
    """
    numbers = table.bare_numbers()
    if numbers and foreign.is_kitti(numbers):
        raise InputError(f"{table.file.path}: expected times and values, found {foreign.KITTI}")
    (when,), rest = table.arrange("time")
    for column in () if table.file.columns else rest:
        stamped = table.names[column : column + 1] in (["fieldheaderstamp"], ["headerstamp"])
        stamped = stamped and not table.has_nanoseconds(column - 1)
        if stamped and all(row.cell(column).strip("0.") for row in table.rows):
            when = column
    taken = (when, when + 1) if table.has_nanoseconds(when) else (when,)
    return when, [column for column in rest if column not in taken]


def with_pose_header(table: Table) -> Table:
    """TUM's and EuRoC's rows without a header are known by the unit quaternion after x, y, z."""
    if table.header or table.file.columns or table.width not in (8, 17):
        return table
    if any(row.width not in (1, table.width) for row in table.rows):
        return table
    turns = np.array([[table.number(r, c, missing=True) for c in range(4, 8)] for r in table.rows])
    errors = np.abs(np.hypot.reduce(turns, axis=1) - 1)
    if not (errors < 0.01).any() or (errors >= 0.01).any():
        return table
    euroc = "qw qx qy qz vx vy vz" + " status" * 6
    cells = f"time x y z {'qx qy qz qw' if table.width == 8 else euroc}".split()
    return replace(table, header=Row(0, cells))
