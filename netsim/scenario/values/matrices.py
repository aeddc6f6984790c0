"""Matrices as users give them, checked once. Nothing is broadcast."""

import numbers
from typing import Annotated, Any

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError, brief
from netsim.files.source import DataFolder, as_file, names_file
from netsim.fusion.roots import covariance_root

_ROUND_OFF = 1e-10


def array(value: Any, folder: DataFolder | None = None) -> Array:
    """Finite real numbers, given inline or as a file."""
    if folder is not None and names_file(value):
        from netsim.files.arrays.matrices import read_matrix

        value = read_matrix(as_file(value), folder)
    if hasattr(value, "toarray"):
        value = value.toarray()
    if _is_masked(value):
        raise InputError("expected numbers, found masked entries; fill them, as with .filled(0)")
    if not (isinstance(value, np.ndarray) and value.dtype.kind in "fiu"):
        try:
            cells = np.array(value, dtype=object).ravel()
        except ValueError:
            cells = np.array([[]], dtype=object)
        if any(isinstance(cell, list | tuple | np.ndarray) for cell in cells):
            raise InputError(f"expected rows of equal length, found {brief(value)}")
        for cell in cells:
            if isinstance(cell, bool) or not isinstance(cell, numbers.Real):
                raise InputError(f"expected numbers, found {brief(cell)}")
    result = np.array(value, dtype=float, order="C")
    if not np.isfinite(result).all():
        index = np.argwhere(~np.isfinite(result))[0].tolist()
        where = f" at {index}" if index else ""
        raise InputError(f"expected finite numbers, found {result[tuple(index)]}{where}")
    return result


def _is_masked(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_is_masked, value))
    return isinstance(value, np.ma.MaskedArray) and bool(np.ma.is_masked(value))


def _shape(values: Array) -> str:
    if values.ndim < 2:
        return f"a list of {len(values)}" if values.ndim else "one number"
    return " × ".join(map(str, values.shape))


def matrix(values: Array, rows: int | None, columns: int | None) -> Array:
    """A matrix of this shape, where None is any size. One number is a 1 × 1 matrix."""
    if values.ndim == 0 and rows in (1, None) and columns in (1, None):
        return values.reshape(1, 1)
    filled = values.ndim == 2 and values.size
    if filled and values.shape == (rows or len(values), columns or values.shape[1]):
        return values
    height = f"a {rows}" if rows else "an m"
    raise InputError(f"expected {height} × {columns or 'm'} matrix, found {_shape(values)}")


def vector(values: Array, size: int | None) -> Array:
    """A list of this size, or a single row or column. One number is a list of one."""
    flat = values.size > 0 and values.ndim <= 2 and values.size == max(values.shape, default=1)
    if not flat or size not in (None, values.size):
        raise InputError(f"expected a list of {size or 'some'} numbers, found {_shape(values)}")
    return values.ravel()


def one_or_each(given: object, size: int) -> Annotated[Array, "components"]:
    """A number for each component of a reading, or one for all."""
    values = array(given)
    return vector(values, size) if values.ndim else np.full(size, values)


def covariance(values: Array, size: int, definite: bool = False) -> Array:
    """A covariance from a matrix, a list (its diagonal) or a number (times the identity)."""
    if values.ndim == 0:
        values = values * np.eye(size)
    elif values.shape == (size,):
        values = np.diag(values)
    if values.shape != (size, size):
        raise InputError(
            f"expected a {size} × {size} matrix, a list of {size} variances or one number, "
            f"found {_shape(values)}"
        )
    variances = np.diag(values)
    if variances.min() < 0:
        raise InputError(
            f"expected a positive semidefinite covariance, found the variance {variances.min():g}"
        )
    # Judge the correlations, so that units do not matter.
    scale = np.sqrt(np.where(variances > 0, variances, variances.max() or 1))
    with np.errstate(over="ignore"):
        correlation = (values / scale / scale[:, None]).clip(-1e100, 1e100)
    skew = np.abs(correlation - correlation.T)
    least = np.linalg.eigvalsh(correlation / 2 + correlation.T / 2)[0]
    exact = max(skew.max(), -least) <= _ROUND_OFF
    slack = _ROUND_OFF if exact else _precision(values)
    if skew.max() > slack:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise InputError(
            f"expected a symmetric covariance, found {values[i, j]:.12g} at [{i}, {j}] "
            f"and {values[j, i]:.12g} at [{j}, {i}]"
        )
    beside_zeros = np.abs(correlation[variances == 0]).max(initial=0)
    if least < -slack or beside_zeros > _ROUND_OFF:
        raise InputError(
            "expected a positive semidefinite covariance, found one with the eigenvalue "
            f"{np.linalg.eigvalsh(values)[0]:.3g}"
        )
    if definite and least < 1e-14:
        raise InputError(
            "expected a positive definite covariance, found a singular one; "
            "give every component some noise of its own"
        )
    values = np.where(values == values.T, values, values / 2 + values.T / 2)
    if least < -_ROUND_OFF:  # rounding has pushed a zero eigenvalue below zero
        root = covariance_root(values)
        return root @ root.T
    return values


def _precision(values: Array) -> float:
    """How far rounding can have moved an eigenvalue of the correlations, going by the digits.

    Numbers count as having at least six: 0.5 is not taken for a rounded 0.45.
    """
    with np.errstate(over="ignore"):
        single = bool((values.astype(np.float32) == values).all())
    numbers = np.unique(values).tolist()
    digits = next(d for d in range(6, 18) if all(float(f"{x:.{d}g}") == x for x in numbers))
    per_entry = 10.0 ** (1 - digits)
    if single:
        per_entry = max(per_entry, 1e-6)
    return max(len(values) * per_entry, _ROUND_OFF)
