"""A recorded team: its readings, truth and inputs give the numbers of a plain loop."""

import os
import re
import runpy
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from recorded_team import (
    DT,
    LANDMARKS,
    ODOMETRY,
    P0,
    READINGS,
    ROBOTS,
    STEPS,
    TRUTH,
    Q,
    R,
    by_robot,
    pose,
    recorded,
    without,
    wrapped,
)
from teams import ALL, assert_a_draw_is_the_same_alone, points, unicycles

import netsim
from netsim.experiments.provenance.fingerprint import data_files, of_cells

EXAMPLE = Path(__file__).parents[3] / "examples/mrclam.py"
BARCODES = {"ann": 2, "bob": 31, "cat": 7, "mast": 11, "gate": 12}


def estimates(scenario, protocols=("sqdf",)):
    return netsim.simulate(scenario, list(protocols)).data.estimate.values


def true_state(robot, time):
    rows = TRUTH[TRUTH.node == robot]
    columns = rows.x, rows.y, np.unwrap(rows.heading)
    return np.array([np.interp(time, rows.time, column) for column in columns])


def mean_command(robot, step):
    """From the command in force in each hundredth of a second."""
    rows = ODOMETRY[ODOMETRY.node == robot]
    instants = (step - 1) * DT + np.arange(0.005, DT, 0.01)
    return rows[["v", "w"]].to_numpy()[np.searchsorted(rows.time, instants) - 1].mean(axis=0)


def plain_prediction(x, P, step):
    F, noise = np.eye(9), np.zeros((9, 9))
    for number, robot in enumerate(ROBOTS):
        own = slice(3 * number, 3 * number + 3)
        distance, turn = DT * mean_command(robot, step)
        cos, sin = np.cos(x[own][2] + turn / 2), np.sin(x[own][2] + turn / 2)
        x[own] += [distance * cos, distance * sin, turn]
        F[own, own] = [[1, 0, -distance * sin], [0, 1, distance * cos], [0, 0, 1]]
        turned = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        noise[own, own] = DT * turned @ np.diag(Q) @ turned.T
    return x, F @ P @ F.T + noise


def plain_innovations(x, rows):
    """The innovations and the Jacobian of these readings, stacked."""
    gaps, H = np.zeros((len(rows), 2)), np.zeros((len(rows), 2, 9))
    for number, row in enumerate(rows.itertuples()):
        i = 3 * ROBOTS.index(row.node)
        j = 3 * ROBOTS.index(row.target) if row.target in ROBOTS else None
        east, north = (LANDMARKS[row.target] if j is None else x[j : j + 2]) - x[i : i + 2]
        distance, bearing = np.hypot(east, north), np.arctan2(north, east) - x[i + 2]
        gaps[number] = row.range - distance, wrapped(row.bearing - bearing)
        slope = np.array([[east, north], [-north / distance, east / distance]]) / distance
        H[number, :, i : i + 2], H[number, 1, i + 2] = -slope, -1
        if j is not None:
            H[number, :, j : j + 2] = slope
    return gaps.ravel(), H.reshape(-1, 9), np.diag(np.tile(R, len(rows)))


def test_a_robot_on_its_own_has_the_estimates_errors_and_nis_of_a_plain_loop():
    data = netsim.simulate(recorded(), ["local"]).data.isel(protocol=0, draw=0)
    assert data.sizes["step"] == STEPS
    x, P = np.concatenate([true_state(robot, 0) for robot in ROBOTS]), P0 * np.eye(9)
    for step in range(1, STEPS + 1):
        x, P = plain_prediction(x, P, step)
        now = READINGS[((READINGS.time / DT).round() == step) & READINGS.target.isin(LANDMARKS)]
        nis = np.full(3, np.nan)
        for robot, rows in now.groupby("node"):
            gap, H, noise = plain_innovations(x, rows)
            weight = np.linalg.inv(H @ P @ H.T + noise)
            nis[ROBOTS.index(robot)] = gap @ weight @ gap / len(gap)
            x, P = x + P @ H.T @ weight @ gap, P - P @ H.T @ weight @ H @ P
        errors = x.reshape(3, 3) - [true_state(robot, step * DT) for robot in ROBOTS]
        errors[:, 2] = wrapped(errors[:, 2])
        found = data.sel(step=step)
        np.testing.assert_allclose(wrapped(found.estimate.values.ravel() - x), 0, atol=1e-9)
        np.testing.assert_allclose(found.mse, (errors**2).sum(axis=1), rtol=1e-7)
        np.testing.assert_allclose(found.nis, nis, rtol=1e-7)
    assert np.isfinite(data.nis.sel(node="ann")).any()


def test_the_centralized_filter_uses_each_sighting_at_its_nearest_step():
    sightings = READINGS[READINGS.target.isin(ROBOTS)]
    steps = (sightings.time / DT).round()
    one_a_step = sightings[~steps.duplicated()].reset_index(drop=True)
    found = estimates(recorded({"measurements.file": one_a_step}), ["centralized"])[0, 0]
    x, P = np.concatenate([true_state(robot, 0) for robot in ROBOTS]), P0 * np.eye(9)
    for step in range(1, STEPS + 1):
        x, P = plain_prediction(x, P, step)
        gap, H, noise = plain_innovations(x, one_a_step[(one_a_step.time / DT).round() == step])
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + noise)
        x, P = x + K @ gap, P - K @ H @ P
        np.testing.assert_allclose(wrapped(found[step - 1].ravel() - x), 0, atol=1e-9)


def test_a_recording_of_a_simulated_team_gives_all_filters_the_same_estimates():
    rows = []

    def logger(node, target):
        def reading(z, x, step, rng):
            rows.append([step, node, target, *z, None][:5])
            return z

        return reading

    lines = [(0, "mast"), (0, 1), (1, 0), (1, 2), (2, 3), (4, 3), (4, 0)]
    sensors = [{"nodes": [a], "kind": "offset", "of": [b], "R": [0.1, 0.2]} for a, b in lines]
    sensors.append({"nodes": [3], "H": [[1, 1]], "R": 0.5})
    logged = [
        sensor | {"detection": 0.7, "reading": logger(*line)}
        for sensor, line in zip(sensors, [*lines, (3, None)], strict=True)
    ]
    channel = {"failure": 0.3, "crashes": [{"nodes": [2], "first": 3, "last": 4}]}
    simulated = netsim.simulate(points(sensors=logged, channel=channel), ALL).data
    log = pd.DataFrame(rows, columns=["time", "node", "target", "z1", "z2"], dtype=object)
    log = log.drop_duplicates(ignore_index=True)
    truth = simulated.truth.isel(draw=0).to_series().unstack("state").reset_index().to_numpy()
    recording = {"file": log, "truth": truth}
    replayed = netsim.simulate(
        points(sensors=sensors, channel=channel, measurements=recording), ALL
    )
    for name in "estimate", "mse", "anees":
        np.testing.assert_allclose(replayed.data[name], simulated[name], rtol=1e-5, atol=1e-7)
    np.testing.assert_array_equal(replayed.data.sighted, simulated.sighted)


def test_two_sightings_in_a_step_are_as_good_as_their_mean_with_half_the_noise():
    def with_rows(rows, R):
        sensors = [{"nodes": [0], "kind": "offset", "of": [1], "R": R}]
        log = pd.DataFrame(rows, columns=["time", "node", "target", "z1", "z2"])
        scenario = points(2, steps=1, sensors=sensors, measurements={"file": log})
        return estimates(scenario, ["centralized", "dcl"])

    twice = with_rows([[0.9, 0, 1, 1.5, -1], [1.2, 0, 1, 0.9, None], [1.3, 0, 1, None, -2]], 0.2)
    np.testing.assert_allclose(twice, with_rows([[1, 0, 1, 1.2, -1.5]], 0.1))


def test_the_truth_goes_the_short_way_round():
    truth = netsim.simulate(recorded(), ["local"]).data.truth.isel(draw=0, state=2)
    expected = [[pose(robot, step * DT)[2] for robot in ROBOTS] for step in range(1, STEPS + 1)]
    np.testing.assert_allclose(wrapped(truth.values - expected), 0, atol=1e-9)


def halves(table):
    return [part.reset_index(drop=True) for _, part in table.groupby(table.time > 3)]


def shifted(table, seconds):
    return table.assign(time=(table.time + seconds).round(2))


SAME_LOGS = {
    "a file per robot": lambda table: by_robot(table),
    "a list": lambda table: halves(table)[::-1],
    "a list per robot": lambda table: {k: halves(v) for k, v in by_robot(table).items()},
    "a file per robot with its id": lambda table: {
        robot: rows.reset_index(drop=True) for robot, rows in table.groupby("node")
    },
    "shuffled rows": lambda table: table.sample(frac=1, random_state=1, ignore_index=True),
    "columns in reverse": lambda table: table[table.columns[::-1]],
    "no headings": lambda table: table.to_numpy(),
    "other headings": lambda table: table.rename(
        columns={"node": "Robot", "target": "barcode", "heading": "yaw [rad]", "w": "omega"}
    ),
}


@pytest.mark.parametrize("form", SAME_LOGS)
def test_every_form_of_the_logs_gives_the_same_numbers(form):
    given = {"measurements.file": READINGS, "measurements.truth": TRUTH, "team.u": ODOMETRY}
    changed = recorded({key: SAME_LOGS[form](table) for key, table in given.items()})
    found, expected = (netsim.simulate(s, ["sqdf"]).data for s in (changed, recorded()))
    for name in "estimate", "mse":
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-9, atol=1e-12)


def test_unix_times_start_when_all_inputs_have_begun():
    late = without(ODOMETRY, "node == 'bob' and time < 0.3")
    begun = late[late.node == "bob"].time.min()
    given = {"measurements.file": READINGS, "measurements.truth": TRUTH, "team.u": late}
    with pytest.warns(netsim.InputWarning, match="before the origin"):
        expected = recorded(given | {"measurements.origin": begun})
    with pytest.warns(netsim.InputWarning, match="before the origin"):
        unix = recorded({key: shifted(table, 1_700_000_000) for key, table in given.items()})
    np.testing.assert_allclose(estimates(unix), estimates(expected), atol=1e-9)


def test_aliases_from_a_table_or_a_file_name_the_targets(tmp_path):
    coded = READINGS.assign(target=READINGS.target.map(BARCODES))
    (tmp_path / "plain.txt").write_text("".join(f"{k} {v}\n" for k, v in BARCODES.items()))
    (tmp_path / "headed.csv").write_text(
        "barcode,colour,id\n" + "".join(f"{v},red,{k}\n" for k, v in BARCODES.items())
    )
    inline = {code: name for name, code in BARCODES.items()}
    for aliases in inline, tmp_path / "plain.txt", tmp_path / "headed.csv":
        scenario = recorded({"measurements.file": coded, "measurements.aliases": aliases})
        np.testing.assert_array_equal(estimates(scenario), estimates(recorded()))


def test_rows_of_no_sensor_are_left_out_only_on_request_and_counted():
    extra = pd.DataFrame(
        [[1, "ann", "wall", 1, 0], [2, "ann", "wall", 1, 0], [2, "cat", "mast", 1, 0]],
        columns=READINGS.columns,
    )
    changes = {"measurements.file": pd.concat([READINGS, extra], ignore_index=True)}
    with pytest.raises(netsim.InputError, match=r"line 74: unknown target 'wall'.*ignore_unknown"):
        recorded(changes)
    told = "left out 3 rows of 75: unknown target 'wall' in 2, node 'cat' has no sensor of 'mast'"
    with pytest.warns(netsim.InputWarning, match=told):
        scenario = recorded(changes | {"measurements.ignore_unknown": True})
    np.testing.assert_array_equal(estimates(scenario), estimates(recorded()))


def test_a_robots_own_sensor_may_have_a_file_without_targets():
    fixes = pd.DataFrame([[2, "cat", *pose("cat", 2)[:2]]], columns=["time", "node", "x", "y"])
    joined = fixes.set_axis(["time", "node", "a", "b"], axis=1)
    joined = pd.concat([READINGS.set_axis([*READINGS.columns[:3], "a", "b"], axis=1), joined])
    gps = netsim.Sensor(nodes=["cat"], H=np.eye(2, 3), R=1e-8)
    sensors = {"sensors": [*recorded().sensors, gps]}
    apart = estimates(recorded(sensors | {"measurements.file": [READINGS, fixes]}))
    together = estimates(recorded(sensors | {"measurements.file": joined.reset_index(drop=True)}))
    np.testing.assert_array_equal(apart, together)
    np.testing.assert_allclose(apart[0, 0, 3, 2, :2], pose("cat", 2)[:2], atol=1e-4)


def test_scale_and_bias_correct_sightings_and_wild_ones_are_named():
    raw = READINGS.assign(range=100 * (READINGS.range + 0.2))
    with pytest.warns(netsim.InputWarning, match="deviations from what the truth gives"):
        recorded({"measurements.file": raw})
    keys = {"scale": [0.01, 1], "bias": [0.2, 0]}
    changes = {f"sensors.{n}.{key}": value for n in (0, 1) for key, value in keys.items()}
    found = estimates(recorded(changes | {"measurements.file": raw}))
    np.testing.assert_allclose(found, estimates(recorded()), atol=1e-7)


def test_links_follow_the_recorded_positions():
    radius = 4.6
    data = netsim.simulate(recorded({"network": {"radius": radius}, "draws": 2}), ["ci"]).data
    assert data.node.values.tolist() == ROBOTS
    sizes = []
    for step in range(1, STEPS + 1):
        places = np.array([true_state(robot, step * DT)[:2] for robot in ROBOTS])
        near = np.linalg.norm(places[:, None] - places, axis=-1) <= radius
        sizes.append((near @ near).sum(axis=1))
    assert len(np.unique(sizes, axis=0)) > 1
    np.testing.assert_array_equal(data.component_size, [sizes, sizes])


def test_a_gap_in_one_truth_leaves_those_steps_unscored_with_a_warning():
    gap = without(TRUTH, "node == 'bob' and 1.9 < time < 3.2")
    with pytest.warns(netsim.InputWarning, match=r"3 of 12 steps \(4, 5, 6\).* nodes bob"):
        scenario = recorded({"measurements.truth": gap})
    mse = netsim.simulate(scenario, ["ci"]).data.mse.squeeze()
    assert np.isnan(mse).all("node").values.nonzero()[0].tolist() == [3, 4, 5]


def test_the_truth_may_settle_the_states_of_a_model_of_matrices():
    truth = np.array([[time, node, node + time, 5.0] for time in (0, 1, 2) for node in (0, 1)])
    scenario = points(2, steps=2).set(
        {
            "team.x0": "truth",
            "team.u": np.array([[0, 0, 1, 0], [0, 1, 1, 0], [2, 0, 9, 9], [2, 1, 9, 9]]),
            "measurements": {"file": np.array([[1, 0, 1, 1.0, 0]]), "truth": truth},
        }
    )
    np.testing.assert_allclose(netsim.simulate(scenario, ALL).data.mse, 0, atol=1e-20)


def test_a_log_of_inputs_drives_a_simulated_team(tmp_path):
    (tmp_path / "u.txt").write_text("0 1 0\n0.25 3 0.4\n2 5 0\n2 2 0\n7.5 0 0\n")
    by_step = [[2.5, 0.3], [3, 0.4], *[[2, 0]] * 5, [1, 0]]
    logged, plain = (unicycles({"team.u": {1: u}}) for u in (tmp_path / "u.txt", by_step))
    np.testing.assert_allclose(estimates(logged), estimates(plain), atol=1e-9)


def test_a_draw_of_a_recording_is_the_same_alone():
    channel = {"failure": 0.3, "loss": 0.1, "crashes": [{"nodes": ["bob"], "failure": 0.2}]}
    scenario = recorded({"network": {"radius": 6}, "channel": channel, "steps": STEPS})
    assert_a_draw_is_the_same_alone(scenario, ALL, 3)


def written(folder):
    """With a file for each robot."""
    changes = {"folder": folder, "measurements.aliases": "codes.txt"}
    (folder / "codes.txt").write_text("".join(f"{k} {v}\n" for k, v in BARCODES.items()))
    coded = READINGS.assign(target=READINGS.target.map(BARCODES))
    logs = {"measurements.file": coded, "measurements.truth": TRUTH, "team.u": ODOMETRY}
    for key, table in logs.items():
        changes[key] = {robot: [] for robot in ROBOTS}
        for robot, rows in by_robot(table).items():
            for number, half in enumerate(halves(rows)):
                half.to_csv(folder / f"{key}-{robot}-{number}.csv", index=False)
                changes[key][robot].append(f"{key}-{robot}-{number}.csv")
    return recorded(changes)


@pytest.mark.parametrize("in_files", [True, False])
def test_a_recorded_team_is_saved_swept_and_given_back(in_files, tmp_path):
    scenario = written(tmp_path) if in_files else recorded({"team.u": by_robot(ODOMETRY)})
    faster = ODOMETRY.assign(v=2 * ODOMETRY.v)
    inputs = [scenario.team.u, by_robot(faster), halves(faster)]
    scenario = scenario.set({"protocols": ["sqdf"], "sweep": {"team.u": inputs}})
    (tmp_path / "elsewhere").mkdir()
    scenario.save(tmp_path / "elsewhere/team.toml")
    loaded = netsim.load_scenario(tmp_path / "elsewhere/team.toml")
    netsim.sweep(loaded, folder=tmp_path / "out", workers=1, progress=False)
    result = netsim.load(tmp_path / "out")
    usual, *fast = result.data.mse.mean(["protocol", "draw", "step", "node"]).values
    assert usual == pytest.approx(netsim.simulate(recorded(), ["sqdf"]).data.mse.mean())
    assert fast[0] == pytest.approx(fast[1]) and fast[0] > 2 * usual
    assert result.scenario().files == loaded.files


@pytest.mark.parametrize("key", ["measurements.file", "measurements.truth", "team.u"])
def test_a_change_in_any_one_file_changes_the_fingerprint(key, tmp_path):
    def keys(scenario):
        return of_cells(scenario, [], data_files([scenario])[0], {}).keys

    before = keys(written(tmp_path))
    (tmp_path / "moved").mkdir()
    moved = written(tmp_path / "moved")
    assert keys(moved) == before
    file = tmp_path / f"moved/{key}-cat-1.csv"
    file.write_text(file.read_text().rstrip()[:-3] + "\n")
    assert keys(moved.set({})) != before


def test_a_long_log_is_read_again_when_it_changes_and_warns_each_time(tmp_path):
    times = np.arange(0, 7, 0.001)
    for speed in 1, 2, 2:
        rows = np.column_stack([times.round(1), times * 0 + speed, times * 1e-9])
        np.savetxt(tmp_path / "long.txt", rows)
        with pytest.warns(netsim.InputWarning, match="each replaces the one before"):
            scenario = recorded({"team.u": dict.fromkeys(ROBOTS, tmp_path / "long.txt")})
        assert scenario.plan.team.members[0].transition(1).distance == pytest.approx(speed * DT)


MISREAD = READINGS.assign(target=READINGS.target.replace("mast", "M"))
BAD = [
    ({"team.u": ODOMETRY.assign(z=1)}, "team.u: the DataFrame: expected 2 inputs"),
    ({"team.u": by_robot(ODOMETRY.drop(columns="w"))}, "of node 'ann', found 1"),
    ({"team.u": without(ODOMETRY, "node == 'bob' and time > 4")}, "node 'bob' until 6 s, but its"),
    ({"team.u": without(ODOMETRY, "node == 'bob' and time < 1")}, "node 'bob' from step 0 on"),
    ({"team.u": without(ODOMETRY, "node == 'bob'")}, "found none for 'bob'"),
    ({"team.u": ODOMETRY.replace("bob", "bobb")}, "unknown node 'bobb'; did you mean 'bob'?"),
    ({"team.u": ODOMETRY.assign(v=ODOMETRY.v.where(ODOMETRY.index != 3))}, "line 5: column 3"),
    ({"team.u": ODOMETRY.rename(columns={"w": "w (deg/s)"})}, "expected radians per second"),
    ({"team.u": shifted(ODOMETRY, 1_700_000_000)}, "expected seconds as in the DataFrame"),
    ({"team.u": [ODOMETRY, shifted(ODOMETRY, 1)]}, "only one value at a time"),
    ({"team.u": {"ann": ODOMETRY}}, "team.u.ann: the DataFrame, line 29: this is the file of"),
    ({"steps": 20}, "until 10 s, but its log ends at 6.1 s; set steps = 13"),
    ({"measurements.truth": None}, 'team.x0: "truth" needs measurements.truth'),
    ({"measurements": None, "steps": 3}, 'team.x0: "truth" needs a recording'),
    ({"measurements.truth": TRUTH.drop(columns="heading")}, '"truth" needs all 3 states'),
    ({"measurements.truth": without(TRUTH, "time < 0")}, "the state of node 'ann' at step 0"),
    ({"measurements.truth": without(TRUTH, "node == 'cat'")}, "found none of cat"),
    ({"measurements.truth": without(TRUTH, "node == 'cat' and time > 4")}, "set steps = 7"),
    ({"measurements.truth": by_robot(TRUTH)["ann"]}, "found no column of nodes"),
    ({"measurements.truth": TRUTH.rename(columns={"heading": "yaw_deg"})}, "angle in radians"),
    ({"measurements.file": READINGS.drop(columns="target")}, "found no column of targets"),
    ({"measurements.file": READINGS.drop(columns="bearing")}, "measures 2 values, found 1"),
    ({"measurements.file": READINGS.replace({"node": {"cat": "dog"}})}, "unknown node 'dog'"),
    ({"measurements.file": READINGS.assign(target=READINGS.node)}, "no sensor of its own state"),
    ({"measurements.file": MISREAD}, "unknown target 'M'"),
    ({"measurements.aliases": {"M": "mast"}}, "'mast' (that id goes by its alias here)"),
    ({"measurements.aliases": {"mast": "M"}}, "measurements.aliases: unknown id 'M'"),
    ({"measurements.aliases": [1, 2]}, "expected a table { alias = id } or a file"),
    ({"measurements.aliases": np.array([["ann", "1"], ["bob", "1"]])}, "already an alias of"),
    ({"measurements.wide": True}, "wide does not go with a column of targets"),
    ({"sensors.1.detection": 0.5}, "has no effect on recorded measurements"),
    (
        {
            "network": {"radius": 5},
            "team.x0": {robot: pose(robot, 0) for robot in ROBOTS},
            "measurements.truth": without(TRUTH, "time < 2"),
        },
        "need the true positions from step 1 on",
    ),
]


@pytest.mark.filterwarnings("ignore:.*lack the truth")
@pytest.mark.parametrize(("changes", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_logs_are_refused_by_name(changes, message):
    with pytest.raises(netsim.InputError, match=re.escape(message)):
        recorded(changes)


def test_the_example_reads_files_in_the_layout_of_mrclam(tmp_path, monkeypatch, capsys):
    """Five robots drive east side by side, and each sees the next one a metre to its left."""
    start = 1_248_446_182

    def write(name, rows):
        lines = (" \t ".join(map(str, row)) for row in rows)
        (tmp_path / f"{name}.dat").write_text("# A title\n" + "\n".join(lines))

    write("Barcodes", [[subject, 7 - subject] for subject in range(1, 7)])
    write("Landmark_Groundtruth", [[6, 9.5, 1.0, 0.0001, 0.0001]])
    for robot in range(1, 6):
        write(f"Robot{robot}_Odometry", [[start + time, 0.1, 0.0] for time in range(3)])
        write(f"Robot{robot}_Groundtruth", [[start + t, t / 10, robot, 0.0] for t in range(3)])
        other, side = (robot + 1, 1) if robot < 5 else (4, -1)
        write(f"Robot{robot}_Measurement", [[start + 1, 7 - other, 1.01, side * 1.571]])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["mrclam.py", ".", "--draws", "2"])
    monkeypatch.setattr(netsim, "sweep", partial(netsim.sweep, workers=1))
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    pyplot.close("all")
    assert "Leung, Halpern, Barfoot and Liu" in capsys.readouterr().out
    assert (tmp_path / "mrclam.png").stat().st_size > 5000


MRCLAM_RMSE = {
    (1, 2, 3, 4, 5): [0.129, 0.236, 0.139, 0.163, 0.136, 0.147],
    (1,): [0.208, 2.419, 0.258, 0.220, 0.245, 0.223],
}
"""In the order of `ALL`, from an independent implementation."""


@pytest.mark.filterwarnings("ignore::netsim.InputWarning")
@pytest.mark.parametrize("with_landmarks", MRCLAM_RMSE, ids=["all robots", "robot 1"])
def test_the_real_robots_of_mrclam_give_the_reference_errors(with_landmarks):
    folder = Path(os.environ.get("NETSIM_DATA", "missing")) / "mrclam7"
    if not folder.is_dir():
        pytest.skip("NETSIM_DATA does not name a folder with mrclam7")
    scenario = runpy.run_path(str(EXAMPLE))["build_scenario"](folder, list(with_landmarks))
    rmse = netsim.simulate(scenario, ALL).summary().set_index("protocol").position_rmse
    np.testing.assert_allclose(rmse[ALL], MRCLAM_RMSE[with_landmarks], rtol=0.1)
    assert (rmse["sqdf"] < rmse["dcl"]) == (len(with_landmarks) == 1)
