"""The wheel holds the whole package and nothing else, and works far from the checkout."""

import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

import netsim

ROOT = Path(__file__).parents[1]
FLOORS = ("agents", "channels", "experiments", "fusion")
FOR_TESTS = ("tests", "docs", "examples", "benchmarks")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def sources():
    """Each packaged file of the checkout, by its place in the wheel."""
    found = {}
    for folder in ("netsim", *FLOORS):
        for parent, _, names in os.walk(ROOT / folder):
            for path in (Path(parent) / name for name in names):
                if "__pycache__" not in path.parts and path.name not in FLOORS:
                    inside = path.relative_to(ROOT).as_posix()
                    found[inside if folder == "netsim" else f"netsim/{inside}"] = path
    return found


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The checkout's files in a new git repository, with the links that it commits."""
    folder = tmp_path_factory.mktemp("repository")
    ignored = shutil.ignore_patterns("__pycache__")
    for name in ("netsim", *FLOORS, *FOR_TESTS):
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=ignored)
    for name in (
        "pyproject.toml",
        "MANIFEST.in",
        "README.md",
        "LICENSE",
        "CITATION.cff",
        "mkdocs.yml",
    ):
        shutil.copy(ROOT / name, folder)
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in ("init",), ("add", "."), (*identity, "commit", "-m", "Test"):
        run("git", *command, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, repository)
    return next(folder.glob("*.whl"))


def test_a_wheel_from_the_sdist_holds_every_file_and_nothing_outside_netsim(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert names == set(sources())


def test_the_tests_run_from_an_unpacked_sdist(repository, wheel, tmp_path):
    with tarfile.open(next(wheel.parent.glob("*.tar.gz"))) as archive:
        archive.extractall(tmp_path, filter="data")
    (unpacked,) = tmp_path.iterdir()
    needed = run("git", "ls-files", *FOR_TESTS, "*.cff", "*.yml", cwd=repository).splitlines()
    needed = [name for name in needed if not name.startswith("examples/results/")]
    assert [name for name in [*needed, *sources()] if not (unpacked / name).is_file()] == []

    # This one needs tests/support and every floor.
    test = "tests/netsim/files/test_row_keys.py::test_nodes_that_all_stand_still_get_no_warning"
    environment = os.environ | {"PYTHONPATH": ""}
    assert "1 passed" in run(sys.executable, "-m", "pytest", test, cwd=unpacked, env=environment)


SLIPS = {
    "netsim.Channel(failur=0.3)": 'argument "failur" for "Channel"; did you mean "failure"?',
    "netsim.Channel(failure='0.3')": 'Argument "failure" to "Channel" has incompatible type',
    "netsim.Sensor(H=[[1, 0]])": 'Missing named argument "R"',
    "netsim.Sensor(kind='rang', R=1)": 'Argument "kind" to "Sensor" has incompatible type',
    "netsim.load_scenario('a').steps = 5": 'type "Scenario"; expected "ReadOnlyTable"',
    "netsim.Channel().loss.upper()": '"float" has no attribute "upper"',
    "netsim.load('a').sumary()": 'has no attribute "sumary"',
}


def test_mypy_passes_users_scripts_and_finds_their_slips_in_the_installed_wheel(wheel, tmp_path):
    site, work = tmp_path / "site", tmp_path / "work"
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-compile",
        "--target",
        site,
        wheel,
    )
    shutil.copytree(ROOT / "examples", work)
    shutil.copy(ROOT / "tests/support/every_form.py", work)
    readme = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    (work / "readme.py").write_text("".join(readme), "utf-8")
    (work / "slips.py").write_text("\n".join(["import netsim", *SLIPS]))
    # Libraries without types, and large ones that no signature names, are not looked into.
    (work / "mypy.ini").write_text(
        "[mypy]\ncheck_untyped_defs = True\ncache_dir = " + os.devnull + "\n"
        "[mypy-networkx.*,scipy.*,numba.*,llvmlite.*,cvxpy.*,dask.*,distributed.*,xarray.*,rich.*]\n"
        "follow_imports = skip\nignore_missing_imports = True\n"
    )
    environment = os.environ | {"PYTHONPATH": str(site), "MYPYPATH": ""}
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "."],
        capture_output=True,
        text=True,
        cwd=work,
        env=environment,
    )
    errors = [line for line in done.stdout.splitlines() if ": error: " in line]
    assert len(errors) == len(SLIPS), done.stdout + done.stderr
    for line, (error, expected) in enumerate(zip(errors, SLIPS.values(), strict=True), 2):
        assert error.startswith(f"slips.py:{line}:") and expected in error


def test_an_install_from_git_sweeps_beside_a_users_own_modules(repository, tmp_path):
    site, work = tmp_path / "site", tmp_path / "work"
    offline = ("--no-deps", "--no-index", "--no-build-isolation")
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        *offline,
        "--target",
        site,
        f"git+{repository.as_uri()}",
    )
    work.mkdir()
    for floor in FLOORS:
        (work / f"{floor}.py").write_text("raise RuntimeError('this is the user\\'s own module')")
    options = {"cwd": work, "env": os.environ | {"PYTHONPATH": f"{work}{os.pathsep}{site}"}}
    where = run(sys.executable, "-c", "import netsim.fusion as f; print(f.__file__)", **options)
    assert Path(where.strip()).is_relative_to(site)

    small = ("--set", "steps=5", "--set", "draws=2", "--vary", "channel.failure=0,0.5")
    command = (sys.executable, site / "bin" / "netsim", "sweep", "link-failure", *small)
    assert "sweep-position-rmse.png" in run(
        *command, "--protocols", "kla,fhs", "-j", "2", **options
    )
    assert (work / "results" / "link-failure" / "report.html").is_file()


def test_help_imports_nothing_heavy():
    code = "import sys, netsim.experiments.cli; print(*sys.modules)"
    heavy = {"numpy", "numba", "pandas", "pydantic", "matplotlib", "networkx", "scipy"}
    assert not heavy & set(run(sys.executable, "-c", code).split())


def test_every_public_name_exists():
    assert all(getattr(netsim, name).__name__ == name for name in netsim.__all__)
    with pytest.raises(AttributeError, match="attribute simulat"):
        _ = netsim.simulat
