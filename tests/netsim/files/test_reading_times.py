"""Each reading at its own time, and all files on one clock."""

import numpy as np
import pandas as pd
import pytest
from filterpy.kalman import predict, update

import netsim
from netsim import InputError, InputWarning

T = 1_700_000_000
OWN_MODEL = netsim.System(F=[[1, 1], [0, 1]], Q=0.1, x0=[0, 30], P0=1)


def on_a_line(times, values, dt=1.0, q=0.1, R=1.0, truth=None, origin=None, **settings):
    log = pd.DataFrame({"time": times, "node": "A", "x": values})
    own = {
        "system": netsim.constant_velocity(dt, q, axes=1, x0=[0, 30]),
        "network": {"nodes": ["A"]},
        "sensors": [netsim.Sensor(nodes="all", H=[[1, 0]], R=R)],
        "measurements": netsim.Measurements(file=log, truth=truth, origin=origin),
    }
    return netsim.Scenario(**own | settings)


def centralized(scenario):
    return netsim.simulate(scenario, ["centralized"]).data.isel(protocol=0, draw=0, node=0)


def motion(t, q=0.1):
    return np.array([[1, t], [0, 1]]), q * np.array([[t**3 / 3, t**2 / 2], [t**2 / 2, t]])


def stepping_to_each(times, values, steps):
    """FilterPy's positions at the whole seconds, from a filter that stops at every reading."""
    events = sorted([*zip(times, values, strict=True), *((k, np.inf) for k in range(1, steps + 1))])
    x, P, now, found = np.array([0, 30.0]), np.eye(2), 0, []
    for time, z in events:
        (x, P), now = predict(x, P, *motion(time - now)), time
        if z == np.inf:
            found.append(x[0])
        else:
            x, P = update(x, P, z, 1, np.array([[1.0, 0]]))
    return np.array(found)


@pytest.mark.parametrize(("ticks", "expected"), [([5], 0.90), (range(1, 11), 0.37)])
def test_readings_between_steps_are_as_good_as_with_a_filter_that_steps_to_each(ticks, expected):
    steps, rng, (F, Q) = 2000, np.random.default_rng(0), motion(0.1)
    x, path = np.array([0, 30.0]), [0]
    for w in rng.multivariate_normal([0, 0], Q, 10 * steps):
        path.append((x := F @ x + w)[0])
    at = (10 * np.arange(steps)[:, None] + list(ticks)).ravel()
    z, truth = np.take(path, at) + rng.normal(size=len(at)), np.array(path[10::10])
    table = np.column_stack([np.arange(1, steps + 1), truth])
    rmse = centralized(on_a_line(at / 10, z, truth=table)).mse.mean().item() ** 0.5
    best = np.mean((stepping_to_each(at / 10, z, steps) - truth) ** 2) ** 0.5
    assert rmse == pytest.approx(best, rel=0.01)
    assert rmse == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(
    "stamps",
    [
        lambda t: t.round(6),
        lambda t: t.round(3),
        lambda t: t.astype("f4"),
        lambda t: t + 0.002 * np.sin(1e3 * t),
        lambda t: t - t[0],
    ],
    ids=["six decimals", "three decimals", "float32", "jitter", "from time 0"],
)
def test_exact_readings_at_any_times_keep_a_fast_target_exactly(stamps):
    times = stamps(np.arange(1, 61) / 30).astype(float)
    found = centralized(on_a_line(times, 30 * times, dt=1 / 30))
    np.testing.assert_allclose(found.estimate[:, 0], found.step, atol=1e-5)


@pytest.mark.parametrize("sensor", ["matrix", "ekf", "ukf"])
def test_a_late_reading_of_position_and_velocity_has_the_noise_of_the_motion_between(sensor):
    # Position or velocity alone gets the same noise forwards and backwards; their sum does not.
    H, R, q, early, z = np.array([[1, 0.8]]), 1.0, 2.0, 0.6, 37.0
    x, P = predict(np.array([0, 30.0]), np.eye(2), *motion(1, q))
    # The state at the step is F x + w, so the reading is H F⁻¹ (state - w) + v.
    F, Q = motion(early, q)
    back = H @ np.linalg.inv(F)
    x, P = update(x, P, z, R + back @ Q @ back.T, back)

    reads = {"H": H} if sensor == "matrix" else {"h": lambda state: H @ state}
    protocol = {"name": "centralized"} | ({"filter": "ukf"} if sensor == "ukf" else {})
    scenario = on_a_line([1 - early], [z], q=q, sensors=[{"nodes": "all", "R": R} | reads])
    found = netsim.simulate(scenario, [protocol]).data
    np.testing.assert_allclose(found.estimate.values.ravel(), x, rtol=1e-7)
    assert found.reported_mse.item() == pytest.approx(np.trace(P), rel=1e-7)


def test_a_range_is_taken_from_where_both_ends_were_at_its_time():
    times = np.arange(0.3, 6, 0.5)
    ranges = np.hypot(30 * times, 50 + 10 * times)
    scenario = netsim.Scenario(
        system=netsim.constant_velocity(q=0.1, x0=[0, 0, 30, 0]),
        network={"waypoints": {"A": [[0, 0, 50], [10, 0, 150]]}, "radius": 1},
        sensors=[netsim.Sensor(nodes="all", kind="range", R=1)],
        measurements={"file": pd.DataFrame({"t": times, "range": ranges})},
    )
    expected = [[30 * step, 0, 30, 0] for step in range(1, 7)]
    np.testing.assert_allclose(centralized(scenario).estimate, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (np.arange(1, 9) / 4, r"6 of 8 readings were taken up to 0\.75 s.*dt = 0\.25 would fit"),
        (np.arange(4) + 0.6, r'up to 0\.4 s.*dt = 1 with origin = "first" would fit'),
        (np.arange(4.0), r'1 of 4 readings.*dt = 1 with origin = "first" would fit'),
        (np.array([0.317, 1.123, 1.871, 2.944]), "no dt fits them all"),
    ],
)
def test_a_model_without_parts_of_a_step_warns_of_offsets(times, message):
    with pytest.warns(InputWarning, match=message):
        on_a_line(times, 30 * np.maximum(np.ceil(times), 1), system=OWN_MODEL)


def test_a_model_without_parts_of_a_step_keeps_jittered_readings_on_their_steps():
    times = np.array([1.002, 1.998, 3.009])
    found = centralized(on_a_line(times, [30, 60, 90], system=OWN_MODEL))
    np.testing.assert_allclose(found.estimate[:, 0], [30, 60, 90])


def test_an_input_is_not_split_between_the_parts_of_a_step():
    system = {"model": "constant_velocity", "q": 1, "axes": 1, "u": [0.5, 1]}
    with pytest.warns(InputWarning, match="used as if taken on them"):
        on_a_line([0.5], [0], system=system)


def test_added_noise_that_outweighs_the_sensors_gets_a_warning():
    added = 0.1 * 0.9**3 / 3  # Q of 0.9 s, seen through [1, -0.9]
    on_a_line([0.1], [3], R=1.01 * added)
    with pytest.warns(InputWarning, match=r"up to 0\.9 s until their step outweighs R"):
        on_a_line([0.1], [3], R=0.99 * added)


def test_a_wild_reading_is_named_and_its_neighbours_are_not():
    values = 30.0 * np.arange(1, 21)
    values[[4, 11]] = -9999
    with pytest.warns(InputWarning, match=r"line 6, 13: up to .* standard deviations"):
        on_a_line(np.arange(1, 21), values)


@pytest.mark.parametrize("power", [0, 3, 6, 9])
def test_unix_times_are_recognised_in_any_unit(read, power):
    log = "".join(f"{(T + k) * 10**power},0,{k},0\n" for k in (0, 2))
    truth = read.file(f"t,x\n{T}000000000,0\n{T + 2}000000000,4\n", name="truth")
    files = {"file": read.file(log), "truth": truth}
    recording = read.scenario(measurements=files, steps=None).plan.recording
    assert (list(recording.rows), recording.truth.tolist()) == ([1, 3], [[0], [2], [4]])


def test_a_duration_beside_unix_milliseconds_needs_its_unit(read):
    text = f"a,b,start,duration\n1,2,{T}000,9000\n"
    with pytest.raises(InputError, match="time_unit"):
        read.trace(text)
    assert read.trace(text, {"time_unit": "ms"}) == [("1", "2", 1, 10)]


@pytest.mark.parametrize("gap", ["NaN", "empty", "placeholder", "pause"])
def test_truth_is_not_invented_in_a_gap(read, gap):
    cell = {"NaN": " NaN", "empty": "", "placeholder": " -1"}.get(gap)
    rows = [f"{k} {30 * k}" if not 8 < k < 15 else f"{k}{cell}" for k in range(21)]
    text = "\n".join(row for row in rows if "None" not in row)
    truth = {"path": read.folder / read.file(text)["path"], "missing": [-1]}
    with pytest.warns(InputWarning, match=r"no truth for 6 of 20 steps \(9, 10, 11"):
        scenario = on_a_line([20], [600], truth=truth)
    known = centralized(scenario).mse.dropna("step")
    assert known.step.values.tolist() == [*range(1, 9), *range(15, 21)]


def test_one_recording_has_an_interval_only_over_random_links():
    settings = {
        "truth": np.array([[0, 0], [9, 270]]),
        "draws": 4,
        "network": {"edges": [["A", "B"]]},
    }
    scenario = on_a_line(np.arange(1, 9), 30 * np.arange(1, 9) + np.sin(range(8)), **settings)
    fixed = netsim.simulate(scenario, ["ici", "local"]).summary()
    assert fixed.mse.notna().all()
    assert fixed.filter(regex="_low|_high").isna().all(axis=None)
    lossy = netsim.simulate(scenario.set({"channel.failure": 0.5}), ["ici"]).summary()
    assert lossy.mse_low[0] < lossy.mse[0]


def linked(read, log, **settings):
    """The size of node 0's component at each step of a log."""
    sensors = {0: netsim.Sensor(H=[[1, 0, 0, 0]], R=1)}
    files = {"file": read.file("".join(f"{t},0,1\n" for t in log), name="z"), "origin": "first"}
    scenario = read.scenario(measurements=files, sensors=sensors, steps=None, **settings)
    return centralized(scenario).component_size.values.tolist()


def walk(read, start, end, **network):
    text = f"time,node,x,y\n{start},1,30,0\n{end},1,0,0\n"
    return {"positions": {0: [0, 0]}, "waypoints": read.file(text), "radius": 5, **network}


def test_waypoints_with_absolute_times_follow_the_measurements(read):
    log, expected = range(T, T + 6), [1, 1, 1, 2, 2, 2]
    assert linked(read, log, network=walk(read, T, T + 3)) == expected
    dates = walk(read, "2023-11-14T22:13:20Z", "2023-11-14T22:13:23Z")
    assert linked(read, log, network=dates) == expected
    assert linked(read, log, network=walk(read, 1, 4)) == expected
    with pytest.raises(InputError, match="expected seconds as in the measurements, found dates"):
        linked(read, log, network=walk(read, "2023-11-14T22:13:20", "2023-11-14T22:13:23"))


def test_waypoints_on_another_clock_name_the_origin_that_aligns_them(read):
    with pytest.warns(InputWarning, match=r"network\.origin = 2 puts both on one clock"):
        linked(read, range(3, 9), network=walk(read, 3, 6))
    assert linked(read, range(3, 9), network=walk(read, 3, 6, origin=2)) == [1, 1, 1, 2, 2, 2]
    with pytest.warns(InputWarning, match="no node moves; network.origin"):
        read.scenario(network=walk(read, T, T + 3))


def test_a_trace_with_absolute_times_names_the_start_that_aligns_it(read):
    trace = {"file": read.file(f"a,b,start,end\n0,1,{T + 3},{T + 60}\n")}
    with pytest.warns(InputWarning, match=f"lies 3 s after .*start = {T} puts both on one clock"):
        linked(read, range(T, T + 6), network=None, channel={"trace": trace})
    channel = {"trace": trace | {"start": T}}
    assert linked(read, range(T, T + 6), network=None, channel=channel) == [1, 1, 1, 2, 2, 2]


def test_origin_and_start_are_seconds_where_the_file_counts_minutes(read):
    log = "time (min),node,x,y\n1,0,1,1\n1.5,0,1,1\n"
    assert [row[0] for row in read.recorded(log, origin=59)] == [1, 31]
    with pytest.warns(InputWarning, match="for 1 min, set origin = 60"):
        assert [row[0] for row in read.recorded(log, origin=1)] == [59, 89]
    with pytest.warns(InputWarning) as caught:
        read.trace("a,b,start (min),end (min)\n0,1,12,60\n", start=10)
    assert "for 10 min, set start = 600" in str(caught[0].message)


def test_constant_acceleration_uses_a_reading_at_its_own_time():
    times = np.arange(1, 9) - 0.6
    system = netsim.constant_acceleration(q=0, axes=1, P0=1e6)
    sensors = [netsim.Sensor(nodes="all", H=[[1, 0, 0]], R=1e-6)]
    values = 3 + 2 * times + 5 * times**2
    found = centralized(on_a_line(times, values, system=system, sensors=sensors))
    np.testing.assert_allclose(found.estimate[-1], [3 + 2 * 8 + 5 * 64, 2 + 10 * 8, 10], rtol=1e-8)
