"""With degrees = true, no longitude or latitude is ever used as metres."""

import numpy as np
import pandas as pd
import pytest
from scenarios import XY, X, tracking

import netsim
from netsim import InputError, InputWarning

# At 60° north on WGS 84, a degree of longitude is 55,800 m long, and one of latitude 111,412 m.
SITE = {"positions": {"A": [10, 60]}, "radius": 1, "degrees": True}
PLACE, METRES = [10.0002, 60.0003], [11.16, 33.4236]
ROWS = [[0, 10, 60], [1, *PLACE]]


# The readings here are far from any prior.
pytestmark = pytest.mark.filterwarnings("ignore:.*standard deviations from")


def at_site(H=XY, **settings):
    own = {"network": SITE, "sensors": [netsim.Sensor(nodes="all", H=H, R=1)], "steps": 1}
    return tracking(**own | settings)


def planar(names):
    return netsim.System(F=np.eye(2), Q=1, x0=[0, 0], P0=1e4, names=names)


def table(**columns):
    return pd.DataFrame({"time": [1], **columns})


def assert_metres(found, expected=METRES):
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(
    "path",
    [ROWS, np.array(ROWS), pd.DataFrame(ROWS), lambda t: [10 + 0.0002 * t, 60 + 0.0003 * t]],
    ids=["list", "array", "frame", "function"],
)
def test_a_path_is_projected_in_every_form(path):
    assert_metres(at_site(truth={"path": path}).plan.truth.path, [[0, 0], METRES])


@pytest.mark.parametrize("names", [["y", "x"], ["north", "east"], ["lat", "lon"]])
def test_east_goes_into_the_state_that_is_named_so(names):
    def scenario(**settings):
        return at_site(np.eye(2), system=planar(names), **settings)

    fix = table(lon=PLACE[:1], lat=PLACE[1:])
    recording = scenario(measurements={"file": fix, "truth": fix}).plan.recording
    assert_metres(recording.rows[1][0].z, METRES[::-1])
    assert_metres(recording.truth[0], METRES[::-1])
    for path in fix, [[1, *PLACE[::-1]]]:
        assert_metres(scenario(truth={"path": path}).plan.truth.path[1], METRES[::-1])


def test_both_receivers_of_a_node_are_projected():
    log = np.array([[1, 10, 60, *PLACE]])
    scenario = at_site(XY + XY, measurements={"file": log, "node": "A"})
    assert_metres(scenario.plan.recording.rows[1][0].z, [0, 0, *METRES])


def seen(view, place):
    sensor = netsim.Sensor(nodes="all", H=XY, R=1, view=view)
    return at_site(sensors=[sensor]).plan.mounts[0].sees(np.array([[*place, 0, 0]]), None).item()


def test_a_view_is_projected():
    view = [[10, 60], [10.001, 60], [10.001, 60.001], [10, 60.001]]
    assert seen(view, [55, 111]) and not seen(view, [56, 111]) and not seen(view, [55, 112])


def test_a_view_or_a_path_that_cannot_be_degrees_stays_in_metres():
    with pytest.warns(InputWarning, match="view.* taken as metres"):
        assert seen([[0, 0], [20, 0], [0, 20]], [5, 5])
    with pytest.warns(InputWarning, match="path.* taken as metres"):
        path = at_site(truth={"path": [[0, 0, 0], [1, 300, 400]]}).plan.truth.path
    assert path.tolist() == [[0, 0], [300, 400]]


@pytest.mark.parametrize(
    ("key", "settings"),
    [
        ("system.x0", {"system": netsim.constant_velocity(q=1, x0=[*PLACE, 0, 0])}),
        ("truth.x0", {"truth": {"x0": [*PLACE, 0, 0]}}),
        ("priors.0.x0", {"priors": [{"nodes": "all", "x0": [*PLACE, 0, 0]}]}),
    ],
)
def test_a_start_in_degrees_is_refused_with_its_metres(key, settings):
    with pytest.raises(InputError, match=rf"^{key}: .* 11\.16 m east and 33\.42 m north"):
        at_site(**settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"H": np.eye(2), "system": planar(None), "truth": {"path": ROWS}},
        {"H": np.eye(2), "system": planar(None), "truth": {"path": table(x=[10], y=[60])}},
        {"H": np.eye(2), "system": planar(None), "measurements": {"file": table(x=[10], y=[60])}},
        {"H": X, "measurements": {"file": table(x=[10.0002])}},
    ],
)
def test_degrees_that_no_name_marks_as_a_place_are_refused(settings):
    with pytest.raises(InputError, match="look like degrees"):
        at_site(**settings)


def test_waypoints_in_ns2_mobility_are_projected(read):
    file = read.file("$node_(0) set X_ 10.0002\n$node_(0) set Y_ 60.0003\n")
    scenario = read.scenario(network=SITE | {"waypoints": file})
    assert_metres(scenario.plan.channel.topology.places.at(0), [[0, 0], METRES])


def track(stray, longitude=3.0):
    """Rows of time, id, longitude and latitude. Line 5 is the stray one."""
    rows = [f"{k},n,{longitude + k * 1e-5},6" for k in range(1, 9)]
    rows[3] = f"4,n,{stray}"
    return "time,node,lon,lat\n" + "\n".join(rows)


@pytest.mark.filterwarnings("ignore:.*the plane shortens")
@pytest.mark.parametrize("longitude", [3, 40])
def test_a_stray_point_is_named_by_its_line(read, longitude):
    network = {"nodes": ["n"], "degrees": True}
    file = read.file(track("0,0", longitude))
    with pytest.warns(InputWarning, match=r"line 5: \[0.0, 0.0\] is far"):
        read.scenario(network=network, measurements={"file": file})
    with pytest.warns(InputWarning, match="line 5: .* is far"):
        read.scenario(network=network | {"waypoints": file, "radius": 1})
    places = read.file(f"id,lon,lat\na,{longitude},6\nb,0,0\nc,{longitude},6.001\n")
    with pytest.warns(InputWarning, match="line 3: .* is far"):
        read.scenario(network={"positions": places, "radius": 1, "degrees": True})


@pytest.mark.parametrize("stray", ["-170,-6", "3,600"])
def test_a_point_that_cannot_be_projected_is_named_by_its_line(read, stray):
    with pytest.raises(InputError, match="line 5"):
        read.scenario(
            network={"nodes": ["n"], "degrees": True},
            measurements={"file": read.file(track(stray))},
        )


def with_lost_fix(heading, good, lost):
    """The receiver repeats its place at 2 s."""
    return f"time,lon,lat,{heading}\n1,10,60,{good}\n2,10,60,{lost}\n3,10.0004,60.0006,{good}\n"


@pytest.mark.parametrize(
    "column",
    [
        ("field.status.status", 0, -1),
        ("status", "A", "V"),
        ("fix_quality", 4, 0),
        ("Fix type", "3D", "no fix"),
    ],
)
def test_rows_without_a_fix_are_left_out_of_every_table(read, column):
    file = read.file(with_lost_fix(*column), {"columns": ["time", "lon", "lat"]})

    def plan(**settings):
        with pytest.warns(InputWarning) as told:
            found = at_site(steps=3, folder=read.folder, **settings).plan
        assert "line 3: no GPS fix" in str(told[0].message)
        return found

    recording = plan(measurements={"file": file, "truth": file, "node": "A"}).recording
    assert np.isnan(recording.rows[2][0].z).all() and np.isnan(recording.truth[1]).all()
    assert_metres(plan(truth={"path": file}).truth.path[2], METRES)


def test_a_node_moves_straight_through_rows_without_a_fix(read):
    rows = "t,node,lon,lat,fix\n0,A,10,60,1\n1,A,0,0,0\n2,A,10.0004,60.0006,1\n"
    with pytest.warns(InputWarning, match="line 3: no GPS fix"):
        scenario = read.scenario(network=SITE | {"waypoints": read.file(rows)})
    assert_metres(scenario.plan.channel.topology.places.at(1)[0], METRES)


def test_a_column_of_fixes_is_no_unused_reading():
    log = table(lon=PLACE[:1], lat=PLACE[1:], fix_quality=[4])
    assert_metres(at_site(measurements={"file": log}).plan.recording.rows[1][0].z)


@pytest.mark.parametrize("fixes", [(0, 0, 0), (0, 1, 2)])
def test_a_column_of_zeros_or_a_counter_named_fix_loses_no_row(fixes):
    log = pd.DataFrame({"time": [1, 2, 3], "lon": 10.0002, "lat": 60.0003, "fix": fixes})
    file = {"path": log, "columns": ["time", "lon", "lat"]}
    assert_metres(at_site(truth={"path": file}).plan.truth.path[1], METRES)
