"""What each column of a recorded table is taken for."""

import numpy as np
import pandas as pd
import pytest
from scenarios import XY, X, Y

import netsim
from netsim import InputError, InputWarning, Sensor
from netsim.experiments.checkup import checkup

RADAR = [Sensor(nodes="all", kind="range", R=1), Sensor(nodes="all", kind="bearing", R=1)]
PLACED = {"positions": {"A": [-3, -4], "B": [3, 4]}, "radius": 1}
ONE_EACH = [Sensor(nodes="all", H=X, R=1)]


def values(read, content, options=None, sensors=ONE_EACH, network=PLACED, **keys):
    """Rows of step, node and values."""
    files = {"file": read.file(content, options), **keys}
    plan = read.scenario(measurements=files, sensors=sensors, network=network, steps=None).plan
    rows = plan.recording.rows
    return [(k, plan.nodes[row.node], *row.z.tolist()) for k in sorted(rows) for row in rows[k]]


@pytest.mark.parametrize(
    "text",
    [
        "time,node,bearing,range\n1,A,0.5,5\n",
        "Azimuth (rad);Sensor;Distance [m];t\n0,5;A;5;1\n",
        "time,tx,bearing,range\n1,A,0.5,5\n",
        "time,node,other,range\n1,A,0.5,5\n",
        "time,node,first,second\n1,A,5,0.5\n",
    ],
)
def test_a_heading_goes_before_its_place(read, text):
    assert values(read, text, sensors=RADAR) == [(1, "A", 5, 0.5)]


def test_a_single_angle_is_never_passed_over_for_an_unknown_column(read):
    with pytest.raises(InputError, match="measures 1 value, found 2; to choose"):
        values(read, "time,node,theta,snr\n1,A,0.5,3\n", sensors=RADAR[1:])


def test_each_node_takes_the_columns_of_its_own_sensors(read):
    sensors = {"A": Sensor(H=Y, R=1), "B": Sensor(H=XY[::-1], R=1)}
    expected = [(1, "A", 2), (1, "B", 4, 3)]
    assert values(read, "t,node,x,y\n1,A,,2\n1,B,3,4\n", sensors=sensors) == expected
    with pytest.warns(InputWarning, match="'x' is used as y"):
        assert values(read, "t,node,x,y\n1,A,2,\n1,B,3,4\n", sensors=sensors) == expected


@pytest.mark.parametrize("columns", [[1, 2, 3, 4], ["t", "node", "bearing", "range"]])
def test_chosen_columns_that_contradict_their_headings_get_a_warning(read, columns):
    with pytest.warns(InputWarning, match="'bearing' is used as range"):
        values(read, "t,node,bearing,range\n1,A,5,0.5\n", {"columns": columns}, RADAR)


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("x,y,theta", "1,2,3", [1, 2]),
        ("x,y,z", "1,2,3", [1, 2]),
        ("Ost,Nord,yaw", "1,2,3", [1, 2]),
        ("y,x", "2,1", [1, 2]),
        ("x,vx,y,vy", "1,3,2,4", [1, 2, 3, 4]),
        ("pos_x,pos_y,y_dot,x_dot", "1,2,4,3", [1, 2, 3, 4]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*'Ost' is scored as x")
def test_truth_is_matched_to_the_states_by_name(read, header, row, expected):
    assert read.truth(f"t,{header}\n0,{row}\n3,{row}\n") == [expected] * 3


@pytest.mark.parametrize(
    ("header", "message"), [("x,y,u", "'u' is scored as vx"), ("x,y,vy", "'vy' is left out")]
)
def test_a_doubtful_column_of_truth_is_named(read, header, message):
    with pytest.warns(InputWarning, match=message):
        read.truth(f"t,{header}\n0,1,2,3\n3,1,2,3\n")


def test_the_systems_own_names_place_the_columns(read):
    system = {"F": np.eye(2), "Q": 1, "x0": [0, 0], "P0": 9}
    table = pd.DataFrame({"t": [1], "Flow (l/s)": [2], "level": [1]})
    sensors, files = {0: Sensor(H=np.eye(2), R=1)}, {"file": table, "truth": table, "node": 0}
    settings = {"sensors": sensors, "measurements": files, "steps": 1}
    found = read.scenario(system=system | {"names": ["level", "flow"]}, **settings).plan.recording
    assert found.rows[1][0].z.tolist() == found.truth[0].tolist() == [1, 2]
    with pytest.raises(InputError, match=r"system\.names: expected 2 different names"):
        read.scenario(system=system | {"names": ["level"]}, **settings)


NS = "170000000{}000000000"
POSES = {
    "ROS": (
        "%time,field.header.seq,field.header.stamp,field.header.frame_id,field.pose.pose.position.x,"
        "field.pose.pose.position.y,field.pose.pose.position.z,field.pose.pose.orientation.x,"
        "field.pose.pose.orientation.w,field.pose.covariance0,field.twist.twist.linear.x\n",
        "17000000{0}9000000000,7," + NS.format("{0}") + ",map,{0},2,3,0,1,0.1,9\n",
    ),
    "ROS without stamps": (
        "%time,field.header.stamp,field.point.x,field.point.y,field.point.z\n",
        NS.format("{0}") + ",0,{0},2,3\n",
    ),
    "ROS under a title": (
        "Trial,,\n%time,field.point.x,field.point.y\n",
        NS.format("{0}") + ",{0},2\n",
    ),
    "TUM": ("# a run\n# timestamp tx ty tz qx qy qz qw\n", "170000000{0}.0 {0} 2 3 0 0.6 0 0.8\n"),
    "bare TUM": ("", "170000000{0}.0 {0} 2 3 0 0.6 0 0.8\n"),
    "EuRoC": (
        "#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], "
        "q_RS_y [], q_RS_z [], b_w_RS_S_x [rad s^-1]\n",
        NS.format("{0}") + ",{0},2,3,1,0,0,0,0.01\n",
    ),
}


@pytest.mark.parametrize("kind", POSES)
def test_poses_need_no_options(read, kind):
    header, row = POSES[kind]
    file = read.file(header + row.format(1) + row.format(3))
    files, sensors = {"file": file, "truth": file}, {0: Sensor(H=XY, R=1)}
    found = read.scenario(measurements=files, sensors=sensors, steps=None).plan.recording
    assert {step: rows[0].z.tolist() for step, rows in found.rows.items()} == {1: [1, 2], 3: [3, 2]}
    assert found.truth.tolist() == [[1, 2], [2, 2], [3, 2]]


def test_eurocs_velocities_are_states(read):
    header = "#timestamp,p_RS_R_x [m],p_RS_R_y [m],q_RS_w [],v_RS_R_x [m s^-1],v_RS_R_y [m s^-1]"
    assert read.truth(f"{header}\n0,1,2,1,3,4\n3,1,2,1,3,4\n") == [[1, 2, 3, 4]] * 3


@pytest.mark.parametrize(
    ("text", "options", "keys"),
    [
        ("time,A,B\n1,1,2\n2,,3\n", None, {}),
        ("B (m),A (m),time\n2,1,1\n3,,2\n", None, {}),
        ("TIME,b,a\n1,2,1\n2,3,\n", None, {}),
        ("time,B_x,A_x\n1,2,1\n2,3,\n", None, {}),
        ("1,1,2\n2,,3\n", None, {"wide": True}),
        ("1 7 1 2\n2 7 -1 3\n", {"columns": [1, 3, 4], "missing": [-1]}, {"wide": True}),
        ("time,node,x\n1,A,1\n1,B,2\n2,B,3\n", None, {}),
    ],
)
def test_a_table_may_have_a_column_per_node(read, text, options, keys):
    assert values(read, text, options, **keys) == [(1, "A", 1), (1, "B", 2), (2, "B", 3)]


def test_columns_per_node_may_be_headed_by_numbers_and_hold_several_values(read):
    network = {"nodes": [1, 2]}
    assert values(read, "time,2,1\n1,5,4\n", network=network) == [(1, "1", 4), (1, "2", 5)]
    found = values(read, "time,tag2,tag1\n1,5,4\n", network=network, wide=True)
    assert found == [(1, "1", 4), (1, "2", 5)]
    assert values(read, "t,A_bearing,A_range\n1,0.5,5\n", sensors=RADAR) == [(1, "A", 5, 0.5)]


@pytest.mark.parametrize("form", ["{v}_{n}", "{n}-{v}", "{v} ({n})", "{n}_{v}_m", "{v}{n}"])
def test_an_id_anywhere_in_a_heading_goes_before_its_place(read, form):
    headings = [form.format(n=n, v=v) for v in ("bearing", "range") for n in "BA"]
    found = values(read, f"time,{','.join(headings)}\n1,-2,1,6,5\n", sensors=RADAR, wide=True)
    assert found == [(1, "A", 5, 1), (1, "B", 6, -2)]


@pytest.mark.parametrize("headings", ["to_B,to_C", "d2,d1"])
def test_headings_that_contradict_the_order_of_the_nodes_get_a_warning(read, headings):
    with pytest.warns(InputWarning, match=f"'{headings.split(',')[0]}' is used for node A"):
        values(read, f"time,{headings}\n1,1,2\n", wide=True)


@pytest.mark.parametrize("text", ["2,time,1\n5,1,4\n", "datetime,2,1\n2024-01-31 12:00,5,4\n"])
def test_numbers_may_head_columns_beside_a_time_of_any_name_and_place(read, text):
    assert values(read, text, network={"nodes": [1, 2]}) == [(1, "1", 4), (1, "2", 5)]


@pytest.mark.parametrize("text", ["B,A\n1,2\n", "range,node,x\n1,A,2\n"])
def test_a_column_of_values_is_never_the_time(read, text):
    with pytest.raises(InputError, match="found no column named 'time'"):
        values(read, text)


def test_an_angle_is_never_a_coordinate(read):
    assert read.positions("id,Rechts,Hoch,theta\nA,1,2,0.5\n") == {"A": [1, 2]}
    with pytest.raises(InputError, match="expected x, y and perhaps z"):
        read.positions("id,r,theta\nA,1,0.5\n")


def test_units_may_stand_below_a_header_that_is_a_comment(read):
    assert read.truth("# time,y,x\nms,m,m\n1000,2,1\n3000,2,3\n") == [[1, 2], [2, 2], [3, 2]]


@pytest.mark.parametrize(
    ("header", "before"),
    [
        ("sec,nanosec", ""),
        ("header.stamp.sec,header.stamp.nanosec", ""),
        ("Time,header.stamp.secs,header.stamp.nsecs", "9,"),
        ("Time,header.stamp.sec,header.stamp.nsec", "9,"),
    ],
)
def test_a_stamp_in_two_columns_keeps_its_nanoseconds(read, header, before):
    text = f"{header},x,y\n{before}1,0,0,0\n{before}3,500000000,5,0\n"
    np.testing.assert_allclose(read.truth(text), [[0, 0], [2, 0], [4, 0]])


def test_a_table_without_nodes_needs_its_node_unless_only_one_measures(read):
    with pytest.raises(InputError, match=r"no column of nodes.*set node"):
        values(read, "time,x\n1,5\n")
    assert values(read, "time,x\n1,5\n", node="B") == values(read, "1,5\n", node="B")
    assert values(read, "time,x\n1,5\n", sensors={"B": Sensor(H=X, R=1)}) == [(1, "B", 5)]
    with pytest.raises(InputError, match="no column of nodes"):
        values(read, "time,temp1,temp2\n1,21,22\n", network={"nodes": range(40)})


@pytest.mark.parametrize(
    ("text", "message"),
    [("t,node,x\n1,A,1\n1,C,2\n2,C,3\n", "2 rows"), ("t,A,C\n1,1,2\n", "1 column")],
)
def test_other_nodes_are_left_out_on_request_and_counted(read, text, message):
    with pytest.raises(InputError, match=r"unknown node 'C'.*ignore_unknown"):
        values(read, text)
    with pytest.warns(InputWarning, match=f"left out {message} of other nodes: C"):
        assert values(read, text, ignore_unknown=True) == [(1, "A", 1)]


def test_placeholders_are_missing_values_but_never_times_or_ids(read):
    text = "0,0,-9999.0,2\n2,1,ERR,0\n3,1,3,4\n"
    found = read.recorded(text, {"missing": [-9999, 0, "err"]})
    assert found == [(1, 0, None, 2), (2, 1, None, None), (3, 1, 3, 4)]


def test_scale_comes_before_bias(read):
    def estimate(cell, **corrections):
        sensors, files = {0: Sensor(H=XY, R=1, **corrections)}, {"file": read.file(f"1,0,{cell}")}
        scenario = read.scenario(sensors=sensors, measurements=files, steps=1)
        return netsim.simulate(scenario, ["centralized"]).data.estimate.values

    np.testing.assert_allclose(estimate("5000,7000", scale=1e-3, bias=[1, 2]), estimate("4,5"))
    np.testing.assert_allclose(estimate("2,10", scale=[2, 0.5]), estimate("4,5"))


@pytest.mark.parametrize("key", ["bias", "scale"])
def test_a_correction_without_a_recording_gets_a_warning(read, key):
    with pytest.warns(InputWarning, match=f"sensors.0.{key} .* no effect on simulated"):
        read.scenario(sensors=[Sensor(nodes="all", H=X, R=1, **{key: 2})])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,node,range,bearing\n1,A,5,1\n2,A,-1,1\n", "line 3: a negative range, such as -1"),
        ("t,node,range,bearing\n1,A,5,1\n2,A,5,245\n", "line 3: a bearing beyond 2π"),
        ("t,node,range,Bearing (°)\n1,A,5,1\n", "bearings are in radians.*scale = 0.01745"),
    ],
)
def test_a_reading_that_cannot_be_gets_a_warning(read, text, message):
    with pytest.warns(InputWarning, match=message):
        values(read, text, sensors=RADAR)


# At 60° north on WGS 84, a degree of longitude is 55,800 m long, and one of latitude 111,412 m.
def test_all_files_are_projected_about_one_origin(read):
    network = {
        "positions": read.file("id,lat,lon\nA,60,9.999\nB,60,10.001\n", name="places"),
        "waypoints": read.file("t,id,lon,lat\n0,C,10,60\n1,C,10,60.001\n", name="walk"),
        "radius": 120,
        "degrees": True,
    }
    files = {
        "file": read.file("t,node,latitude,longitude\n1,A,60.0001,10.0002\n"),
        "truth": read.file("t,Lon (deg),Lat (deg)\n1,10.0002,60.0001\n", name="truth"),
    }
    scenario = read.scenario(network=network, measurements=files, steps=1)
    places, recording = scenario.plan.channel.topology.places, scenario.plan.recording
    np.testing.assert_allclose(places.at(1), [[-55.8, 0], [55.8, 0], [0, 111.412]], atol=1e-3)
    for found in recording.rows[1][0].z, recording.truth[0]:
        np.testing.assert_allclose(found, [11.16, 11.1412], atol=1e-3)
    assert "longitude 10.0000000, latitude 60.0000000" in checkup(scenario)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("id,latitude,longitude", ["id", "longitude", "latitude"]),
        ("id,latitude,longitude", [1, 2, 3]),
        ("id,Latitude_degrees,Longitude_degrees", None),
        ("id,gps_lat,gps_lon", None),
    ],
)
def test_degrees_get_a_warning_however_the_columns_were_chosen(read, header, columns):
    file = read.file(f"{header}\nA,60,10\nB,60.5,10\n", columns and {"columns": columns})

    def distance(**degrees):
        plan = read.scenario(network={"positions": file, "radius": 1, **degrees}).plan
        return np.linalg.norm(np.diff(plan.channel.topology.places.fixed, axis=0))

    with pytest.warns(InputWarning, match="distances are in degrees"):
        assert distance() == distance(degrees=False) == 0.5
    assert distance(degrees=True) == pytest.approx(55_708, abs=2)


def test_metres_are_not_projected_as_degrees(read):
    with pytest.raises(InputError, match="latitude within ±90"):
        read.scenario(network={"positions": {0: [10, 200]}, "radius": 1, "degrees": True})


def test_check_shows_the_columns_and_how_readings_fall_on_steps(read):
    files = {
        "file": read.file(
            "t (ms),id,bearing,range,note\n1000,A,1,5,ok\n2750,A,1,5,ok\n3004,A,1,5,\n"
        ),
        "truth": read.file("t,y,x,theta\n0,0,0,1\n3,0,0,1\n", name="truth"),
    }
    scenario = read.scenario(measurements=files, sensors=RADAR, network=PLACED, steps=None)
    text = " ".join(checkup(scenario).split())
    for part in (
        "'t (ms)' as time in ms, 'id' as node, 'bearing' as bearing, 'range' as range",
        "not used: 'note'",
        "have sensors but no readings: B",
        "2 of 3 steps have readings, at most 2 in one",
        "1 on their steps, 1 up to 0.25 s before, 1 up to 0.004 s after",
        "'y' as y, 'x' as x; not used: 'theta'",
    ):
        assert part in text
