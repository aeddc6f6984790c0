"""MATLAB files of versions 5 to 7.

SciPy's reader trusts the sizes and type codes in a file: it unpacks without limit, and a damaged
file can crash the interpreter. This one checks each against the bytes that are there.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netsim.files.arrays.variables import Allowance, Numbers, Variable, Variables, sparse

_HEADER_BYTES = 128

# The types of elements.
_DTYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _COMPRESSED = 14, 15

# The classes and the flags of variables.
_STRUCT, _SPARSE, _NUMERIC = 2, 5, range(6, 16)
_COMPLEX, _LOGICAL = 0x800, 0x200


class _Element(NamedTuple):
    """The file is a list of these. A variable is one whose body is another such list."""

    type: int
    body: memoryview
    byte_order: str

    def parts(self) -> list["_Element"]:
        return list(_elements(self.body, self.byte_order))

    def text(self) -> str:
        return bytes(self.body).decode("latin-1")

    def numbers(self) -> Numbers:
        return np.frombuffer(self.body, self.byte_order + _DTYPES[self.type])

    def integers(self) -> Numbers:
        values = self.numbers()
        if values.dtype.kind not in "iu":
            raise ValueError("a size or an index is no integer")
        return values


def read_v5(data: bytes, allowance: Allowance) -> Variables:
    byte_order = "<" if data[126:128] == b"IM" else ">"
    found: Variables = {}
    for stored in _elements(memoryview(data)[_HEADER_BYTES:], byte_order):
        element = _unpacked(stored, allowance) if stored.type == _COMPRESSED else stored
        if element.type != _MATRIX:
            raise ValueError(f"an element has the type {element.type}")
        array = _array(element)
        if array is None or not array.name:
            continue
        found[array.name] = _matrix(array)
        if array.matlab_class == _STRUCT and array.shape == (1, 1):
            found |= _fields(array)
    return found


def _elements(data: memoryview, byte_order: str) -> Iterator[_Element]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(byte_order + "II", data, at)
        is_small = kind >> 16  # then its size shares a word with its type, and its body is the next
        if is_small:
            kind, size = kind & 0xFFFF, kind >> 16
            start, after = at + 4, at + 8
        else:
            padding = 0 if kind == _COMPRESSED else -size % 8
            start, after = at + 8, at + 8 + size + padding
        if not kind or start + size > min(len(data), after):
            raise ValueError("an element is empty or cut short")
        yield _Element(kind, data[start : start + size], byte_order)
        at = after


def _unpacked(element: _Element, allowance: Allowance) -> _Element:
    stream = zlib.decompressobj()
    data = stream.decompress(element.body, allowance.left + 1)
    allowance.spend(len(data))
    if not stream.eof or not data:
        raise ValueError("a variable is cut short")
    return next(_elements(memoryview(data), element.byte_order))


class _Array(NamedTuple):
    """A variable, or a field of a struct."""

    name: str
    matlab_class: int
    flags: int
    shape: tuple[int, ...]
    content: list[_Element]


def _array(element: _Element) -> _Array | None:
    """None for an object, which has another layout."""
    parts = element.parts()
    flags = int(parts[0].integers()[0])
    matlab_class = flags & 0xFF
    if matlab_class > _NUMERIC[-1]:
        return None
    _, shape, name, *content = parts
    return _Array(name.text(), matlab_class, flags, tuple(shape.integers().tolist()), content)


def _fields(owner: _Array) -> Variables:
    name_length, names, *elements = owner.content
    length = int(name_length.integers()[0]) or 1
    text = names.text()
    padded = [text[start : start + length] for start in range(0, len(text), length)]
    found: Variables = {}
    for field, element in zip(padded, elements, strict=True):
        name = owner.name + "." + field.partition("\0")[0]
        if not element.body:
            found[name] = None
            continue
        array = _array(element)
        if array is not None:
            found[name] = _matrix(array._replace(name=name))
    return found


def _matrix(array: _Array) -> Variable:
    if array.flags & _COMPLEX or len(array.shape) != 2 or min(array.shape) < 1:
        return None
    if array.matlab_class == _SPARSE:
        return _sparse_matrix(array)
    if array.matlab_class not in _NUMERIC:
        return None
    values = array.content[0].numbers()
    if len(values) != math.prod(array.shape):
        raise ValueError(f"{array.name!r} has {len(values)} numbers for the shape {array.shape}")
    return values.reshape(array.shape, order="F")


def _sparse_matrix(array: _Array) -> Variable:
    rows = array.content[0].integers().astype(np.int64)
    column_starts = array.content[1].integers().astype(np.int64)
    count = int(column_starts[-1])
    if not 0 <= count <= len(rows) or (np.diff(column_starts) < 0).any():
        raise ValueError(f"{array.name!r} has indices out of order")
    if array.flags & _LOGICAL:  # MATLAB does not always give its values their true type
        values = np.ones(count)
    else:
        values = array.content[2].numbers()[:count].astype(float)
    return sparse(values, rows[:count], column_starts, array.shape)
