"""A log of a common target may come as a list of files, or as a file for each node."""

import re

import numpy as np
import pandas as pd
import pytest

import netsim

ANCHORS = {"A": [0, 0], "B": [10, 0], "sheet1": [0, 10]}
TIMES = [0.6, 1.0, 1.7, 2.9, 3.2, 4.0]
TRUTH = pd.DataFrame([[t, 3 + t / 5, 4.0] for t in range(6)], columns=["time", "x", "y"])
RANGES = pd.DataFrame(
    [
        [t, name, np.hypot(3 + t / 5 - x, 4.1 - y)]
        for t in TIMES
        for name, (x, y) in ANCHORS.items()
    ],
    columns=["time", "node", "range"],
)


def site(file, truth=TRUTH, folder=None, **keys):
    return netsim.Scenario(
        system=netsim.constant_velocity(dt=1, q=0.01, x0=[3, 4, 0, 0], P0=1),
        network=netsim.Network(edges=[("A", "B"), ("B", "sheet1")], positions=ANCHORS),
        sensors=[netsim.Sensor(nodes="all", kind="range", R=0.1)],
        measurements=netsim.Measurements(file=file, truth=truth, **keys),
        protocols=["ici"],
        folder=folder,
    )


def errors(scenario):
    return netsim.simulate(scenario).data.mse.values


def rows(table, query):
    return table.query(query).reset_index(drop=True)


BY_NODE = {name: rows(RANGES, f"node == '{name}'") for name in ANCHORS}
PIECES = [rows(TRUTH, "time >= 2"), rows(TRUTH, "time <= 2")]


@pytest.mark.parametrize(
    "file",
    [
        list(BY_NODE.values()),
        BY_NODE,
        {name: own[["time", "range"]].to_numpy() for name, own in BY_NODE.items()},
        BY_NODE | {"B": [rows(BY_NODE["B"], "time > 2"), rows(BY_NODE["B"], "time <= 2")]},
    ],
    ids=["list", "by node", "by node without ids", "a list for one node"],
)
def test_several_files_give_the_numbers_of_one(file):
    np.testing.assert_array_equal(errors(site(file, PIECES)), errors(site(RANGES)))


def test_each_file_has_its_own_options_and_all_are_saved_and_swept(tmp_path):
    BY_NODE["A"].to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "b.txt").write_text(
        "".join(f"{z!r};{round(1000 * t)}\n" for t, _, z in BY_NODE["B"].values.tolist())
    )
    PIECES[0].to_csv(tmp_path / "late.csv", index=False)
    in_ms = {"path": "b.txt", "columns": [2, 1], "time_unit": "ms"}
    files = BY_NODE | {"A": "a.csv", "B": in_ms}
    scenario = site(files, ["late.csv", PIECES[1]], tmp_path)
    scenario = scenario.set({"sweep": {"measurements.file": [files, {"A": ["a.csv"]}, BY_NODE]}})
    (tmp_path / "other").mkdir()
    scenario.save(tmp_path / "other/site.toml")
    loaded = netsim.load_scenario(tmp_path / "other/site.toml")
    result = netsim.sweep(loaded, workers=1, progress=False)
    of_all, of_one, again = result.summary().mse
    assert of_all == again == pytest.approx(errors(site(RANGES)).mean()) and of_one != of_all
    np.testing.assert_array_equal(errors(result.scenario()), errors(scenario))


def test_a_warning_names_the_file_and_its_line(tmp_path):
    (tmp_path / "b.csv").write_text("time,range\n1,7.9\n2,790\n")
    with pytest.warns(netsim.InputWarning, match="b.csv, line 3: up to"):
        site(BY_NODE | {"B": "b.csv"}, folder=tmp_path)
    (tmp_path / "b.csv").write_text("time,range\n1,\n2,\n")
    with pytest.warns(netsim.InputWarning, match="b.csv: all its measured values are missing"):
        site(BY_NODE | {"B": "b.csv"}, folder=tmp_path)


def test_the_file_of_an_unknown_node_is_left_out_only_on_request():
    files = BY_NODE | {"Z": np.array([[1, 5.0], [2, 5.0]])}
    with pytest.raises(netsim.InputError, match=r"measurements.file.Z: unknown node 'Z'"):
        site(files)
    with pytest.warns(netsim.InputWarning, match="left out 2 rows of other nodes: Z"):
        scenario = site(files, ignore_unknown=True)
    np.testing.assert_array_equal(errors(scenario), errors(site(RANGES)))


BAD = [
    ({"file": []}, "expected at least one file"),
    ({"file": [RANGES, RANGES]}, "is listed twice"),
    ({"file": {1: RANGES, "1": RANGES}}, "this node is listed twice"),
    ({"file": [RANGES, "gone.csv"]}, "measurements.file.1: expected a file at"),
    ({"file": {"A": BY_NODE["B"]}}, "this is the file of node 'A', but the row has 'B'"),
    ({"file": BY_NODE, "node": "A"}, "measurements.node: does not go with a file for each node"),
    ({"file": [RANGES, RANGES.assign(time=RANGES.time + 1.7e9)]}, "found Unix times"),
    ({"file": RANGES, "truth": {"A": TRUTH}}, "only a team has a truth for each node"),
    ({"file": RANGES, "truth": [TRUTH, PIECES[0]]}, "only one value at a time"),
    ({"file": RANGES, "truth": [PIECES[0], PIECES[1].assign(x=0)]}, "only one value at a time"),
    ({"file": RANGES, "truth": [PIECES[0][["time", "x"]], PIECES[1]]}, "expected 2 values as in"),
    ({"file": RANGES, "aliases": {"a": "A"}}, "names the targets of a [team]"),
]


@pytest.mark.parametrize(("keys", "message"), BAD, ids=[message for _, message in BAD])
def test_files_that_do_not_fit_together_are_refused(keys, message):
    with pytest.raises(netsim.InputError, match=re.escape(message)):
        site(**keys)
