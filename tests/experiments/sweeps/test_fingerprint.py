"""A fingerprint changes with all that the user wrote, and with nothing that an upgrade changes."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scenarios import tracking
from scipy import sparse, stats

import netsim
from netsim.agents.protocol import DEFINED
from netsim.agents.protocols.catalogue import BUILT_IN, FOR_ONE_TARGET
from netsim.experiments.format_1.fingerprints import of_point
from netsim.experiments.provenance import fingerprint, released
from netsim.scenario import protocols

CODE = """
import dataclasses
import functools

import numpy as np

import netsim

GAIN = np.array([1.0, 2.0])
first, second = lambda x: x + 1, lambda x: x + 2


@dataclasses.dataclass(frozen=True)
class Tuning:
    limits: list = dataclasses.field(default_factory=lambda: [7])


def scaled(by):
    return lambda x, *, power=1: by * np.linalg.norm([np.sin(v) for v in x]) ** power


@functools.cache
def helper(x):
    return second(x) if x in {"a", "b"} else Tuning().limits


class Base(netsim.Protocol):
    def start(self, node):
        self.seen = 0.0


class Mine(Base):
    size: int = 3
    measure = staticmethod(functools.partial(scaled(5), power=2))

    def update(self, node, prediction, measurement):
        super().start(node)
        return helper(GAIN), f"{node!r:>{self.size}}"
"""


@pytest.fixture(autouse=True)
def own_protocols_are_forgotten():
    defined = dict(DEFINED)
    yield
    DEFINED.clear()
    DEFINED.update(defined)


def defined_in(path, code):
    """From a file, or without one, as typed at a prompt."""
    if path:
        path.write_text(code)
    space = {"__name__": "__main__"}
    exec(compile(code, str(path or "<typed>"), "exec"), space)
    return space["Mine"]()


def digest(value, walk=fingerprint.Walk):
    return fingerprint.hashed(walk(Path(), {}).text(value).encode())


def key(scenario):
    return tuple(fingerprint.of_cells(scenario, scenario._methods(), {}, {}).keys.values())


@pytest.mark.parametrize("in_file", [True, False])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[1.0, 2.0]", "[1.0, 2.5]"),
        ("x + 2", "x + 3"),
        ("second(x)", "first(x)"),
        ("[7]", "[8]"),
        ("np.sin", "np.cos"),
        ("scaled(5)", "scaled(6)"),
        ("power=2", "power=3"),
        ('"b"', '"c"'),
        ("0.0", "0"),
        ("int = 3", "int = 4"),
    ],
)
def test_any_edit_to_code_that_a_protocol_reaches_counts(old, new, in_file, tmp_path):
    def of(name, code):
        return digest(defined_in(in_file and tmp_path / name, code))

    assert of("a.py", CODE) == of("b.py", "# Moved down.\n" + CODE.replace("+ 1", "+ 9"))
    assert of("a.py", CODE) != of("c.py", CODE.replace(old, new))


def test_the_code_that_runs_counts_and_not_a_later_text_of_its_file(tmp_path):
    running = defined_in(tmp_path / "a.py", CODE)
    edited = defined_in(tmp_path / "a.py", CODE.replace("x + 2", "x + 22"))
    assert digest(running) != digest(edited)


def test_fingerprints_are_those_of_the_first_release(tmp_path):
    """Users' unfinished sweeps depend on these values: mend the code, not the test."""
    python = tracking(
        network=nx.DiGraph([(0, 1), (1, 2)]),
        system=netsim.System(F=np.eye(4), Q=np.float64(2), x0=[0, 0, 1, 1], P0=(1, 2, 3, 4)),
        sensors={0: netsim.Sensor(h=np.linalg.norm, R=1), 1: netsim.Sensor(h=np.tanh, R=1)},
        channel=netsim.Channel(loss=0.1, outages=[netsim.Outage(nodes=[0], last=2)]),
        protocols=["hybrid", {"name": "whs", "window": 2}, "sqdf", "fhs"],
    )
    assert of_point(python, python._methods(), {}) == "906cba5b3ae1230e3e843f5a03ecd35a"
    mine = defined_in(tmp_path / "a.py", CODE)
    assert digest(mine, released.Walk) == "863eb25e001ae6fe20f6e184a561de8b"


def test_a_later_release_may_add_keys_and_options_and_rewrite_protocols(monkeypatch):
    now = key(tracking(protocols=["hybrid"]))

    class Rewritten(BUILT_IN["hybrid"]):
        __module__ = "netsim.agents.node"
        name = "hybrid"
        novelty: float = 0.5

        def start(self, node):
            self.cache = {}

    class Later(netsim.Scenario):
        novelty: int = 0

    monkeypatch.setitem(BUILT_IN, "hybrid", Rewritten)
    given = tracking(protocols=["hybrid"]).given()
    assert key(Later(**given)) == now
    assert key(Later(**given, novelty=1)) != now
    assert key(tracking(protocols=[{"name": "hybrid", "novelty": 0.6}])) != now


def test_every_setting_but_the_number_of_draws_counts():
    base = tracking(protocols=["ici"])
    changes = {
        "seed": 1,
        "steps": 9,
        "rounds": 2,
        "tick": 0.1,
        "runs": 2,
        "dt": 2.0,
        "exact": True,
        "events": True,
        "system.q": 0.6,
        "channel.loss": 0.1,
        "sensors.0.R": 5,
        "network": nx.DiGraph(nx.cycle_graph(5)),
        "protocols": ["hybrid"],
        "protocols.ici.weights": "fast",
        "protocols.ici.every": 2,
        "protocols.ici.label": "x",
    }
    keys = {key(base), *(key(base.set({name: value})) for name, value in changes.items())}
    assert len(keys) == 1 + len(changes)
    assert key(base.set({"draws": 7, "detail": 2, "protocols.ici.weights": "trace"})) == key(base)


def test_files_count_by_content_and_by_the_key_that_names_them(tmp_path):
    def stored(R, other):
        changes = {"sensors.0.R": str(tmp_path / R), "sensors.2.R": tmp_path / other}
        scenario = tracking(protocols=["local"]).set(changes)
        files = {path: fingerprint.file_digest(path) for path in scenario.files}
        return fingerprint.of_cells(scenario, scenario._methods(), files, {})

    for name, text in {"a.txt": "2", "copy.txt": "2", "b.txt": "3"}.items():
        (tmp_path / name).write_text(text)
    assert stored("a.txt", "b.txt") == stored("copy.txt", "b.txt") != stored("b.txt", "a.txt")


def test_equal_numbers_are_the_same_study():
    def of(F, loss=0.3, R=4):
        changes = {
            "system": netsim.System(F=F, Q=1, x0=[0] * 4, P0=1),
            "channel.loss": loss,
            "sensors.0.R": R,
        }
        return key(tracking(protocols=["local"]).set(changes))

    used = sparse.csr_array(np.eye(4))
    used.max()
    assert of(np.eye(4), 0.1 + 0.2, 4.0) == of(np.eye(4, dtype=int).tolist()) == of(used)
    assert of(np.eye(4), 0.3 + 1e-14) != of(np.eye(4)) != of(2 * used)


def test_points_that_differ_only_in_a_librarys_object_have_other_fingerprints():
    def of(scale):
        h = stats.norm(scale=scale).pdf
        scenario = tracking(protocols=["local"], sensors={0: netsim.Sensor(h=h, R=1)})
        return fingerprint.of_cells(scenario, scenario._methods(), {}, {"sensors.0.h": scale})

    assert of(1).keys == of(1).keys and of(1).with_code == {"", "local"}
    assert not {*of(1).keys.values()} & {*of(2).keys.values()}


def test_built_in_protocols_on_data_are_not_run_again():
    scenario = tracking(protocols=list(FOR_ONE_TARGET), channel={"outages": [{"nodes": [0]}]})
    methods = [protocols.method_of(name) for name in FOR_ONE_TARGET]
    assert not fingerprint.of_cells(scenario, methods, {}, {}).with_code


def test_fingerprints_of_code_are_the_same_in_every_version_of_python(tmp_path):
    """Users' unfinished sweeps depend on this value: mend the code, not the test."""
    helpers = """
import enum, typing
from scipy.stats import chi2

class Note(typing.NamedTuple):
    count: int = 1

@dataclasses.dataclass(slots=True)
class Slotted:
    gain: float = 0.5

class Colour(enum.Enum):
    RED = 1

GAIN = [chi2, Note(2), Slotted(), Colour.RED]
"""
    assert (
        digest(defined_in(tmp_path / "a.py", CODE + helpers)) == "7d1fb57c63d57fe79b2d3e88168db941"
    )
