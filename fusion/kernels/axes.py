"""The arrays that many kernels take, with their axes."""

from typing import Annotated, TypeAlias

from netsim.arrays import Array

Vector: TypeAlias = Annotated[Array, "entries"]
Matrix: TypeAlias = Annotated[Array, "rows columns"]

Matrices: TypeAlias = Annotated[Array, "lanes rows columns"]
Shared: TypeAlias = Annotated[Array, "lanes_or_one rows columns"]
"""A matrix for each lane, or one for all."""

Means: TypeAlias = Annotated[Array, "lanes states runs"]
Roots: TypeAlias = Annotated[Array, "lanes states states"]
"""Upper-triangular square roots U, with P = U Uᵀ."""

Packed: TypeAlias = Annotated[Array, "lanes numbers"]
"""Estimates in information form: the rows of Y, and then those of y."""
