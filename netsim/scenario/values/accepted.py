"""What the public classes accept, as editors and type checkers see it.

These types are wide on purpose. The values are checked, and narrowed, when a table is made.
"""

import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

import numpy as np

from netsim.files.source import File


class Graph(Protocol):
    """A NetworkX graph."""

    def is_directed(self) -> bool: ...


class Sparse(Protocol):
    """A sparse matrix of SciPy."""

    def toarray(self) -> Any: ...


class ArrayOrFrame(Protocol):
    """A DataFrame or a NumPy array."""

    def __array__(self) -> Any: ...


if TYPE_CHECKING:
    from matplotlib import axes, figure

    class Plot(axes.Axes):
        """Matplotlib's axes. Its own types allow a subfigure, and so refuse `.figure.savefig`."""

        figure: figure.Figure


Whole: TypeAlias = int | np.integer[Any]
Number: TypeAlias = float | np.floating[Any] | np.integer[Any]
Boolean: TypeAlias = bool | np.bool_
Numbers: TypeAlias = Number | Sequence[Any] | ArrayOrFrame
"""A number, nested lists or tuples, or an array. ArrayLike fails on [[1, 0.5], [0, 1]]."""
Time: TypeAlias = Number | date | str
"""Seconds, or a date, also as ISO 8601 text."""

Keys: TypeAlias = Mapping[str, Any]
"""A dict with the keys of the class that it stands for."""

DataFile: TypeAlias = str | os.PathLike[str] | Keys | File
"""A path, or a dict of `path` and the options for reading it."""
DataTable: TypeAlias = DataFile | ArrayOrFrame
DataTables: TypeAlias = DataTable | Sequence[DataTable]
DataLog: TypeAlias = DataTables | Mapping[Any, DataTables]
"""One table, a list of them, or a dict of either by node."""
Matrix: TypeAlias = Numbers | Sparse | DataFile
MatrixByStep: TypeAlias = Matrix | Callable[[int], Any]

NodeIds: TypeAlias = Iterable[Hashable]
NodeChoice: TypeAlias = NodeIds | Literal["all"]
NodePairs: TypeAlias = Iterable[Iterable[Hashable]]
GraphByStep: TypeAlias = (
    Graph
    | Callable[[int, np.random.Generator], Graph]
    | Callable[[int, np.random.Generator, np.random.Generator], Graph]
)
ByNode: TypeAlias = Mapping[Any, Any] | DataTable
