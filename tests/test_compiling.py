"""Kernels work with a cache that is damaged or cannot be written, and check what they are given."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numba.core import caching

from netsim.fusion.kernels import algebra
from netsim.pointer_kernels import Kernel

CODE = "import numpy, netsim.fusion.roots as r; print(r.joint_root(numpy.array([[3.0, 4]])).item())"


def test_a_damaged_cache_is_written_anew(tmp_path):
    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", CODE], env=environment, text=True)

    assert run() == "5.0\n"
    for ending in ("nbi", "nbc"):
        (path,) = tmp_path.rglob(f"*.{ending}")
        path.write_bytes(b"")
        assert run() == "5.0\n" and path.stat().st_size


def test_without_a_folder_to_write_to_a_kernel_is_compiled_all_the_same(monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    fresh, root = Kernel(algebra.roots._function, algebra.roots._signature), np.empty(1)
    fresh(np.array([3.0, 4]), root, 1, 2)
    assert root == 5


@pytest.mark.parametrize(
    "given",
    [
        [3.0, 4],
        np.array([3, 4]),
        np.array([3, 4], np.float32),
        np.array([3, 4], ">f8"),
        np.arange(4.0)[::2],
        np.frombuffer(bytes(16)),
    ],
    ids=["list", "integers", "single", "swapped", "strided", "read-only"],
)
def test_a_kernel_refuses_memory_that_it_would_misread(given):
    with pytest.raises(TypeError, match="expected a C-ordered float64 array"):
        algebra.roots(given, np.empty(1), 1, 2)
