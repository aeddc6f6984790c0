"""The real matrices of a MATLAB file, versions 5 to 7.3."""

from netsim.errors import InputError
from netsim.files.arrays.matlab_v5 import read_v5
from netsim.files.arrays.variables import Allowance, Variables

_V5_MARKS = (b"\0\1IM", b"\1\0MI")
_HDF5_MARK = b"\0\2IM"


def is_matlab(data: bytes) -> bool:
    return data.startswith(b"MATLAB") and data[124:128] in (*_V5_MARKS, _HDF5_MARK)


def read_variables(data: bytes, name: str) -> Variables:
    """By name, a NumPy or sparse array; or None for a variable that is no real matrix.

    A struct's fields are named as in MATLAB, such as "log.time". Inner structs are not opened.
    """
    read = read_v5
    if data[124:128] == _HDF5_MARK:
        from netsim.files.arrays.matlab_hdf5 import read_hdf5

        read = read_hdf5
    try:
        return read(data, Allowance(name))
    except InputError:
        raise
    except Exception as error:  # h5py, zlib and NumPy raise many kinds, by where the damage is
        raise InputError(f"{name}: a damaged MATLAB file ({error})") from None
