"""What the readers of all versions of MATLAB files share."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from netsim import limits
from netsim.errors import InputError

Numbers: TypeAlias = NDArray[np.integer | np.floating]
Variable: TypeAlias = "Numbers | csc_array | None"
"""None if it is no real matrix."""
Variables: TypeAlias = dict[str, Variable]


class Allowance:
    """How many more bytes a file may unpack to."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.left = limits.FILE_BYTES

    def spend(self, size: int) -> None:
        self.left -= size
        if self.left < 0:
            raise InputError(
                f"{self._name}: expected at most {limits.FILE_BYTES:,} bytes unpacked, found more; "
                "save the one variable that is needed"
            )


def sparse(
    values: Numbers, rows: Numbers, column_starts: Numbers, shape: tuple[int, ...]
) -> csc_array:
    """With every index checked, since SciPy trusts them later."""
    matrix = csc_array((values, rows, column_starts), shape=shape)
    matrix.check_format(full_check=True)
    return matrix
