"""Every key that can name a file still finds it after the scenario is saved elsewhere."""

import warnings
from typing import get_args, get_type_hints

import pytest
import xarray as xr

import netsim
from netsim.scenario.file_keys import holds_path
from netsim.scenario.tables import Tables
from netsim.settings import Settings

BASE = {
    "system": {"F": [[1, 0], [0, 1]], "Q": 1, "x0": [0, 0], "P0": 1, "B": [[1], [0]], "u": [1]},
    "network": {"edges": [[0, 1]]},
    "sensors": [{"nodes": "all", "H": [[1, 0], [0, 1]], "R": 1}],
    "priors": [{"nodes": [0], "P0": 2}],
    "protocols": ["kla"],
    "steps": 2,
}
MATRIX, VECTOR = "0.5 0.1\n0.1 0.7\n", "0.5 0.25\n"
STATES = "0,1.5,2\n2,3,4\n"
READINGS = "1,0,0.5,1\n2,1,2,0\n"
MOTION = {"F": MATRIX, "Q": MATRIX, "P0": MATRIX, "x0": VECTOR, "B": "0.5\n2.5\n", "u": "0.5\n"}
CONTENTS = {
    **{f"{table}.{key}": text for table in ("system", "truth") for key, text in MOTION.items()},
    "truth.path": STATES,
    "team.landmarks": "id,x,y\nmast,3,4\n",
    "team.u": "time,node,u\n0,1,0.5\n2,1,3\n",
    "priors.0.x0": VECTOR,
    "priors.0.P0": MATRIX,
    "sensors.0.H": MATRIX,
    "sensors.0.R": MATRIX,
    "sensors.0.true_R": MATRIX,
    "sensors.0.true_h": MATRIX,
    "sensors.0.view": "-9 -9\n9 -9\n0 9\n",
    "network.file": "source,target\n0,1\n1,2\n",
    "network.positions": "id,x,y\n0,0,0\n1,1,1\n",
    "network.waypoints": "0,0,0,0\n0,1,1,1\n2,1,9,9\n",
    "channel.trace": "a,b,start,end\n0,1,1,9\n",
    "channel.trace.file": "a,b,start,end\n0,1,1,9\n",
    "measurements.file": READINGS,
    "measurements.truth": STATES,
    "measurements.aliases": "id,alias\n1,red\n",
}
BESIDE = {
    "team.landmarks": {"protocols": ["ci"]},
    "team.u": {"protocols": ["ci"]},
    "measurements.aliases": {
        "team": {},
        "sensors": [{"nodes": [0], "kind": "offset", "of": [1], "R": 1}],
        "measurements": {"file": {"path": "log", "cells": "2\t0\tred\t1\t1"}},
        "protocols": ["ci"],
    },
    "network.file": {"network": {}},
    "network.waypoints": {"network": {"radius": 9}},
    "measurements.truth": {"measurements": {"file": {"path": "log", "cells": "2\t0\t1\t1"}}},
}
"""What a key needs in place of the base's tables."""


def scenario_with(key, value, folder):
    def put(table, parts):
        first, *rest = parts
        if first == "0":
            return [put(table[0] if table else {}, rest)]
        return table | {first: put(table.get(first, {}), rest) if rest else value}

    return netsim.Scenario(**put(BASE | BESIDE.get(key, {}), key.split(".")), folder=folder)


def tables_in(annotation, index=""):
    """Each table that a value of this type holds, after the index that leads to it."""
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        yield index, annotation
    elif getattr(annotation, "__origin__", None) is not dict:
        is_list = getattr(annotation, "__origin__", None) is tuple
        for argument in get_args(annotation):
            yield from tables_in(argument, "0." if is_list else index)


def every_key(table=Tables, prefix=""):
    annotations = get_type_hints(table)
    for name in table.model_fields:
        yield prefix + name
        held, _accepted = get_args(annotations[name])
        for index, inner in set(tables_in(held)):
            if inner.__name__ != "File":
                yield from every_key(inner, f"{prefix}{name}.{index}")


def looks_for_a_file(key, folder):
    try:
        with warnings.catch_warnings(action="ignore"):
            scenario_with(key, "absent.txt", folder)
    except netsim.InputError as error:
        return "expected a file at" in str(error)
    return False


def test_the_keys_below_are_all_that_look_for_a_file(tmp_path):
    keys = set(every_key()) - {"folder"}
    assert {key for key in keys if looks_for_a_file(key, tmp_path)} == CONTENTS.keys()
    assert {key for key in keys if holds_path(tuple(key.split(".")))} == CONTENTS.keys()


@pytest.mark.parametrize("key", CONTENTS)
def test_a_file_is_found_from_where_the_scenario_is_saved(key, tmp_path):
    (tmp_path / "data.txt").write_text(CONTENTS[key])
    (tmp_path / "elsewhere").mkdir()
    saved = tmp_path / "elsewhere" / "saved.toml"
    expected = netsim.simulate(scenario_with(key, "data.txt", tmp_path)).data
    for value in "data.txt", {"path": "data.txt", "skip": 0}:
        if key != "channel.trace" or isinstance(value, str):  # its options go in trace.file
            scenario_with(key, value, tmp_path).save(saved)
            assert '"../data.txt"' in saved.read_text()
            xr.testing.assert_equal(netsim.simulate(netsim.load_scenario(saved)).data, expected)
            saved.unlink()
