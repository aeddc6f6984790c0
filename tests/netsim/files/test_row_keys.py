"""The time and the node of a row: their unit, and whether they tell the rows apart."""

import pandas as pd
import pytest

from netsim import InputError, InputWarning

REPEATED = "1,0,0\n2,1,1\n2,1.001,1\n3,2,2\n"


def test_one_repeated_time_keeps_its_first_row(read):
    with pytest.warns(InputWarning, match="line 3: .* left out"):
        assert read.truth(REPEATED) == [[0, 0], [1, 1], [2, 2]]
    with pytest.warns(InputWarning, match="line 3: .* left out"):
        path = read.scenario(truth={"path": read.file(REPEATED)}, steps=3).plan.truth.path
    assert path[1:].tolist() == [[0, 0], [1, 1], [2, 2]]
    with pytest.warns(InputWarning, match="line 2: .* left out"):
        assert read.waypoints("0,a,1,2\n0,a,1,3\n1,a,2,2\n") == {"a": [[0, 1, 2], [1, 2, 2]]}


def test_rows_of_one_time_that_agree_are_joined(read):
    assert read.truth("1,0,\n1,,5\n3,2,7\n3,2,7\n") == [[0, 5], [1, 6], [2, 7]]


def test_readings_whose_times_were_rounded_get_a_warning(read):
    rows = "".join(f"1.7E+09,0,{k},1\n" for k in range(6))
    with pytest.warns(InputWarning, match="times cannot tell the rows apart"):
        assert len(read.recorded(rows)) == 6


def test_two_sensors_of_a_node_may_share_their_times(read):
    assert len(read.recorded("".join(f"{k},0,{k},\n{k},0,,1\n" for k in range(1, 6)))) == 10


def test_places_whose_times_were_rounded_are_refused(read):
    with pytest.raises(InputError, match="line 2: its times cannot tell the rows apart"):
        read.truth("".join(f"{k // 3 + 1},{k},0\n" for k in range(9)))
    with pytest.raises(InputError, match="line 2: its times cannot tell the rows apart"):
        read.waypoints("".join(f"{k // 3},a,{k},0\n" for k in range(9)))


@pytest.mark.parametrize(
    "text",
    [
        "id,track,t,x,y\n1,7,0,0,0\n2,7,1,1,0\n3,7,2,2,0\n",
        "t,name,x,y\n0,WP01,0,0\n1,WP02,1,0\n2,WP03,2,0\n",
        "0,10,0,0\n1,20,1,0\n2,30,2,0\n",
    ],
)
def test_a_row_counter_as_the_node_of_waypoints_gets_a_warning(read, text):
    with pytest.warns(InputWarning, match="may count the rows"):
        assert len(read.waypoints(text)) == 3


def test_a_row_counter_as_the_node_of_readings_gets_a_warning(read):
    with pytest.warns(InputWarning, match="'id' .* may count the rows"):
        read.recorded("id,time,x,y\n1,1,0,0\n2,2,1,0\n3,3,2,0\n")


def test_nodes_that_all_stand_still_get_no_warning(read):
    assert len(read.waypoints("t,id,x,y\n0,1,0,0\n0,2,1,0\n0,3,2,0\n")) == 3


def test_node_ids_above_the_columns_need_times(read):
    with pytest.raises(InputError, match="no column of times"):
        read.recorded("1,2,3\n60.5,61.5,62.5\n60,61,62\n")


@pytest.mark.parametrize("start", [0, 1.5, 12, 1500, 2_000_000])
@pytest.mark.parametrize("form", ["text", "chosen", "frame"])
def test_ros_counts_nanoseconds_on_any_clock(read, start, form):
    stamps = [int((start + k) * 10**9) for k in range(3)]
    log = pd.DataFrame({"%time": stamps, "field.header.stamp": stamps})
    log = log.assign(**{"field.x": [4, 5, 6], "field.y": 1})
    content = log if form == "frame" else log.to_csv(index=False)
    options = {"columns": ["%time", "field.x", "field.y"]} if form == "chosen" else None
    found = read.recorded(content, options, node=0, origin="first")
    assert found == [(1, 0, 4, 1), (2, 0, 5, 1), (3, 0, 6, 1)]
