"""Kernels are cached outside the package, survive a bad cache, and run without the compiler."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import netsim
from netsim.fusion.kernels import stacks

PACKAGE = Path(netsim.__file__).parent
ROOT = "import numpy, netsim.fusion.roots as r; print(r.joint_root(numpy.array([[3.0, 4]])).item())"


def run(code, cache_home, **variables):
    """In a new process, whose user keeps caches in `cache_home`."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA")}
    environment |= {"XDG_CACHE_HOME": str(cache_home), **variables}
    environment["PYTHONPATH"] = os.pathsep.join(sys.path)
    return subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)


def source_files():
    folders = [PACKAGE, *(PACKAGE / name for name in ("agents", "channels", "fusion"))]
    return {path for folder in folders for path in folder.rglob("*.py")}


def cached_in_the_package():
    folders = {path.parent / "__pycache__" for path in source_files()}
    return {path for folder in folders for path in folder.glob("*.nb?")}


def test_the_cache_is_the_users_and_is_written_anew_if_damaged(tmp_path):
    before = cached_in_the_package()
    assert run(ROOT, tmp_path) == "5.0\n"
    for ending in ("nbi", "nbc"):
        (path,) = (tmp_path / "netsim").rglob(f"*.{ending}")
        path.write_bytes(b"")
        assert run(ROOT, tmp_path) == "5.0\n" and path.stat().st_size
    written = path.stat().st_mtime_ns
    assert run(ROOT, tmp_path) == "5.0\n" and path.stat().st_mtime_ns == written
    assert cached_in_the_package() == before


def test_each_kind_of_processor_and_the_checked_kernels_have_a_folder_of_their_own(tmp_path):
    for variables in ({}, {"NUMBA_CPU_NAME": "generic"}, {"NUMBA_BOUNDSCHECK": "1"}):
        assert run(ROOT, tmp_path, **variables) == "5.0\n"
    assert len({path.parent for path in tmp_path.rglob("*.nbc")}) == 3


def test_without_a_folder_to_write_to_a_kernel_is_compiled_all_the_same(tmp_path):
    before, not_a_folder = cached_in_the_package(), tmp_path / "file"
    not_a_folder.touch()
    assert run(ROOT, not_a_folder) == "5.0\n"
    assert cached_in_the_package() == before


def test_a_users_own_numba_functions_keep_their_cache(tmp_path):
    assert (
        run(f"{ROOT}; import numba; print(repr(numba.config.CACHE_DIR))", tmp_path) == "5.0\n''\n"
    )


def test_bounds_checks_reach_the_kernels(tmp_path):
    code = """
import numpy as np
from netsim.fusion.kernels import stacks
try:
    stacks.inverses[4](np.ones((1, 3, 3)), np.empty((1, 3, 3)))
except IndexError:
    print("refused")
"""
    assert run(code, tmp_path, NUMBA_BOUNDSCHECK="1") == "refused\n"


def test_every_filter_gives_the_same_numbers_without_the_compiler(tmp_path):
    code = """
import json, warnings, numpy as np, netsim
from netsim.agents.protocols.catalogue import FOR_ONE_TARGET
from scenarios import tracking
warnings.simplefilter("error", RuntimeWarning)
two_states = {
    "system": netsim.System(F=[[1, 1], [0, 0.9]], Q=0.3, x0=[0, 1], P0=[9, 2]),
    "sensors": {0: netsim.Sensor(H=[[1, 0]], R=4), 2: netsim.Sensor(H=[[1, 1]], R=2)},
}
errors = []
for settings in ({}, two_states):
    scenario = tracking(steps=3, rounds=2, draws=2, runs=2, channel={"failure": 0.3}, **settings)
    errors += netsim.simulate(scenario, list(FOR_ONE_TARGET)).summary().mse.tolist()
print(json.dumps(errors))
"""
    compiled = {}
    exec(code, compiled)
    plain = json.loads(run(code, tmp_path, NUMBA_DISABLE_JIT="1"))
    np.testing.assert_allclose(plain, compiled["errors"], rtol=1e-5)
    assert not list(tmp_path.rglob("*.nbc"))


def test_nothing_reaches_into_numba():
    public = r"numba|numba\.extending|llvmlite\.binding"
    imported = set()
    for path in source_files():
        imported |= set(re.findall(r"(?:from|import) ((?:numba|llvmlite)[\w.]*)", path.read_text()))
    assert imported and all(re.fullmatch(public, module) for module in imported)


@pytest.mark.parametrize(
    "given",
    [
        np.array([[[3, 4]]]),
        np.array([[[3, 4]]], np.float32),
        np.array([[3.0, 4]]),
        np.arange(4.0)[None, None, ::2],
        np.frombuffer(bytes(16)).reshape(1, 1, 2),
    ],
    ids=["integers", "single", "rank", "strided", "read-only"],
)
def test_a_kernel_refuses_memory_that_it_would_misread(given):
    with pytest.raises(TypeError, match="No matching definition"):
        stacks.roots(given, np.empty((1, 1, 1)))
