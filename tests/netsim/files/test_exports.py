"""What other programs export is read as they meant it, or refused by its name."""

import io
import sys

import pandas as pd
import pytest
import xlsxwriter

from netsim import InputError, limits

PLACES = [["id", "x", "y"], ["a", 1, 2], ["b", 3, 4]]
READ = {"a": [1, 2], "b": [3, 4]}


def workbook(change=None, **sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        for name, rows in (sheets or {"places": PLACES}).items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
        if change:
            change(sheet)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("cell", "change"),
    [
        ("B2", lambda sheet: sheet.write_formula("B2", "=1+1")),
        ("A3", lambda sheet: sheet.write_formula("A3", '="b"')),
        ("C2", lambda sheet: sheet.write_array_formula("C2:C3", "{=B2:B3+1}")),
    ],
)
def test_a_formula_that_was_never_computed_is_no_zero(read, cell, change):
    with pytest.raises(InputError, match=f"formula in {cell} has no stored value"):
        read.positions(workbook(change))


def test_a_formula_with_its_value_or_in_an_unused_column_does_no_harm(read):
    assert read.positions(workbook(lambda sheet: sheet.write_formula("B2", "=1", value=1))) == READ
    rows = [[*PLACES[0], "sum"], [*PLACES[1], "=B2+C2"], [*PLACES[2], "=B3+C3"]]
    assert read.positions(workbook(places=rows), {"columns": ["id", "x", "y"]}) == READ


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("Read me", [["Survey"], ["version", 2]]),
        ("NOTES", [["x", "metres east"], ["y", "metres north"]]),
        ("Hinweise", [["Vermessen am 3. Mai"], [], ["Alle Angaben in Metern"]]),
    ],
)
def test_a_sheet_of_notes_is_passed_over(read, name, rows):
    assert read.positions(workbook(**{name: rows, "places": PLACES})) == READ


def test_a_sheet_of_notes_is_read_if_it_is_alone_or_chosen(read):
    assert read.positions(workbook(notes=PLACES)) == READ
    assert read.positions(workbook(notes=PLACES, more=[["c", 5, 6]]), {"sheet": "notes"}) == READ


@pytest.mark.parametrize(
    "body",
    [
        "array real general\n2 2\n+1.5e+00\n0\n-2\n  +.5\n",
        "coordinate real general\n+2 +2 +3\n+1 +1 +1.5\n1 2 -2\n2 2\t+5E-1\n",
    ],
)
def test_matrix_market_takes_a_plus_sign(read, body):
    assert read.matrix(f"%%MatrixMarket matrix {body}") == [[1.5, -2], [0, 0.5]]


@pytest.mark.parametrize(
    ("kind", "entry"),
    [("real", "1+2"), ("real", "1.5.2"), ("real", "+-1"), ("real", "1 2"), ("integer", "1.5")],
)
def test_matrix_market_never_reads_a_part_of_a_line(read, kind, entry):
    with pytest.raises(InputError, match="line 4: expected"):
        read.matrix(f"%%MatrixMarket matrix array {kind} general\n2 2\n1\n{entry}\n0\n1\n")


LOG = pd.DataFrame({"time": [1.0, 2.0], "node": [0, 3], "x": [0.1, None], "y": [2, 4]})
DATES = LOG.assign(time=pd.to_datetime(["2024-01-31 12:00:00", "2024-01-31 12:00:01"]))


@pytest.mark.parametrize("log", [LOG, LOG.set_index("time"), DATES])
def test_parquet_holds_readings(read, log):
    assert read.recorded(log.to_parquet()) == [(1, 0, 0.1, 2), (2, 3, None, 4)]


def test_parquet_says_itself_whether_it_has_a_header(read):
    links = pd.DataFrame({"here": ["a", "b"], "there": ["b", "c"]})
    assert read.graph(links.to_parquet()) == (["a", "b", "c"], {"a-b", "b-c"})
    assert read.matrix(pd.DataFrame([[0, 1], [2.5, 3.5]]).to_parquet()) == [[0, 1], [2.5, 3.5]]


def test_the_row_numbers_of_a_filtered_parquet_table_are_no_times(read):
    log = LOG.rename(columns={"time": "when"}).set_axis([5, 9])
    with pytest.raises(InputError, match="may hold row numbers"):
        read.recorded(log.to_parquet())


def test_parquet_that_cannot_be_read_says_why(read, monkeypatch):
    content = LOG.to_parquet()
    with pytest.raises(InputError, match="a damaged Parquet file"):
        read.recorded(content[:-20])
    monkeypatch.setattr(limits, "FILE_VALUES", 7)
    with pytest.raises(InputError, match="at most 7 cells"):
        read.recorded(content)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r"netsim-fusion\[parquet\]"):
        read.recorded(content)


XML = '<?xml version="1.0"?>\n<!-- generated -->\n'
UNREAD = {
    "ROS bag.*rostopic": b"#ROSBAG V2.0\n\x45\0\0\0",
    "MCAP.*CSV": b"\x89MCAP0\r\n\x01\0",
    "SQLite.*sqlite3": b"SQLite format 3\0\x10\0",
    "NMEA.*CSV": ",E,1*4F\n" + "$GNRMC,100000.00,A,4000.000,N,01000.000,E,0.1,0.0,010120,,*00\n",
    "GPX.*ogr2ogr": XML + '<gpx version="1.1"><trk/></gpx>',
    "SUMO.*traceExporter": XML + '<fcd-export>\n<timestep time="0.00"/></fcd-export>',
}


@pytest.mark.parametrize("message", UNREAD)
@pytest.mark.parametrize("reader", ["recorded", "waypoints", "positions", "graph"])
def test_a_format_that_is_not_read_is_named_with_a_way_to_convert_it(read, reader, message):
    with pytest.raises(InputError, match=message):
        getattr(read, reader)(UNREAD[message])


@pytest.mark.parametrize("reader", ["recorded", "truth"])
def test_kitti_poses_are_named(read, reader):
    poses = "1 0 0 0 0 1 0 0 0 0 1 0\n0.6 0 0.8 5 0 1 0 0 -0.8 0 0.6 7\n"
    with pytest.raises(InputError, match=r"KITTI.*times\.txt"):
        getattr(read, reader)(poses)


@pytest.mark.parametrize(
    "text", ["0 1 2 10 3 4\n0 5 6 9 7 8\n", "0.0 1 2\n0.0 5 6 9 7 8 12 1 1\n", "0 1 2 3 9 4 5 6\n"]
)
def test_bonnmotion_is_named(read, text):
    with pytest.raises(InputError, match=r"BonnMotion.*NSFile"):
        read.waypoints(text)
