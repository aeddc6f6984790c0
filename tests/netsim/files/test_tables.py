"""A table as people save it gives the same result as a clean one, in every reader."""

import codecs
import gzip
import re
import unicodedata

import pytest

from netsim import InputError, InputWarning

TABLES = {
    "edges": (
        "weighted",
        "source,target,delivery\nTür,2,0.5\n2,3,0.25\n3,4,1\n4,2,0.75\n",
        (["Tür", "2", "3", "4"], {"2-Tür": 0.5, "2-3": 0.25, "3-4": 1, "2-4": 0.75}),
    ),
    "positions": (
        "positions",
        "id,x,y\n1,0.5,-1.25\n2,1200.5,3\nTür,7,8\n",
        {"1": [0.5, -1.25], "2": [1200.5, 3], "Tür": [7, 8]},
    ),
    "waypoints": (
        "waypoints",
        "time,node,x,y\n2.5,1,3,4\n0,1,0.5,-1\n0,Tür,5,6\n",
        {"1": [[0, 0.5, -1], [2.5, 3, 4]], "Tür": [[0, 5, 6]]},
    ),
    "intervals": (
        "trace",
        "a,b,start,end\n1,2,10,20.5\n2,Tür,11.5,30\n",
        [("1", "2", 1, 11.5), ("2", "Tür", 2.5, 21)],
    ),
    "sociopatterns": (
        "trace",
        "t,i,j\n40,1,2\n60,1,2\n60,2,3\n",
        [("1", "2", 1, 41), ("2", "3", 21, 41)],
    ),
    "events": (
        "trace",
        "time,event,a,b,state\n0.5,CONN,1,2,up\n9,CONN,1,2,down\n",
        [("1", "2", 1, 9.5)],
    ),
    "matrix": ("matrix", "x1,x2\n1,0.5\n-0.25,2\n", [[1, 0.5], [-0.25, 2]]),
    "measurements": (
        "recorded",
        "time,node,x,y\n0.5,1,1.25,-2\n2,3,4,5.5\n",
        [(1, 1, 1.25, -2), (2, 3, 4, 5.5)],
    ),
    "truth": ("truth", "time,x,y\n1,0.5,2\n3,1.5,6\n", [[0.5, 2], [1, 4], [1.5, 6]]),
}


def german(text, delimiter=";"):
    return text.replace(",", delimiter).replace(".", ",")


def header_changed(text, change):
    header, body = text.split("\n", 1)
    return f"{change(header)}\n{body}"


SAVED = {
    "clean": str,
    "gzip": lambda t: gzip.compress(t.encode()),
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16": lambda t: t.encode("utf-16"),
    "UTF-16, big-endian": lambda t: codecs.BOM_UTF16_BE + t.encode("utf-16-be"),
    "UTF-16 without a mark": lambda t: t.encode("utf-16-le"),
    "Windows-1252": lambda t: t.encode("cp1252"),
    "accents apart": lambda t: unicodedata.normalize("NFD", t),
    "CRLF": lambda t: t.replace("\n", "\r\n"),
    "CR": lambda t: t.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "tabs": lambda t: t.replace(",", "\t"),
    "spaces": lambda t: t.replace(",", "   "),
    "padded": lambda t: t.replace(",", " , "),
    "semicolons and decimal commas": german,
    "tabs and decimal commas": lambda t: german(t, "\t"),
    "spaces and decimal commas": lambda t: german(t, " "),
    "sep line": lambda t: "sep=;\n" + german(t),
    "quoted": lambda t: re.sub(r"[^,\n]+", r'"\g<0>"', t),
    "delimiter at the end": lambda t: t.replace("\n", ",\n"),
    "margin": lambda t: re.sub(r"(?m)^(?=.)", ",", t),
    "no header": lambda t: t.split("\n", 1)[1],
    "upper case": lambda t: header_changed(t, str.upper),
    "header in a comment": lambda t: "# " + t,
    "title": lambda t: "Trial of the east wing\n\n" + t,
    "title in a sheet": lambda t: "Trial of the east wing,,\n,,\n" + t,
    "empty rows": lambda t: t.replace("\n", "\n\n,,\n"),
    "comments": lambda t: "% logged\n" + t.replace("\n", " # checked\n// and, then\n"),
    "MATLAB's numbers": lambda t: re.sub(r"\b\d[\d.]*", lambda m: f"{float(m[0]):.7f}e+000", t),
    "German Excel": lambda t: german("Messung Süd,,\n" + t).replace("\n", "\r\n").encode("cp1252"),
}


@pytest.mark.parametrize("table", TABLES)
def test_a_table_reads_the_same_however_it_was_saved(read, table):
    reader, text, expected = TABLES[table]
    for way, save in SAVED.items():
        assert getattr(read, reader)(save(text)) == expected, way


@pytest.mark.parametrize("table", ["edges", "positions", "waypoints", "intervals", "sociopatterns"])
def test_named_columns_may_come_in_any_order(read, table):
    reader, text, expected = TABLES[table]
    mirrored = "\n".join(",".join(line.split(",")[::-1]) for line in text.splitlines())
    assert getattr(read, reader)(mirrored) == expected


@pytest.mark.parametrize(
    "text",
    [
        ",id,x,y\n0,a,1,2\n1,b,3,4\n",
        "Node ID,X [m],Y (m),room\na,1,2,hall\nb,3,4,lab\n",
        "id x (m) y (m)\na 1 2\nb 3 4\n",
        "id,x,y\n,m,m\na,1,2\nb,3,4\n",
        "id,x,y\na,1,2\n\ufeffid,x,y\nb,3,4\n",
        "Knoten;Ost;Nord\na;1;2\nb;3;4\n",
    ],
    ids=["row numbers", "units and notes", "spaced units", "row of units", "joined", "own names"],
)
def test_what_surrounds_the_data_is_not_taken_for_data(read, text):
    assert read.positions(text) == {"a": [1, 2], "b": [3, 4]}


@pytest.mark.parametrize(
    ("content", "option", "expected"),
    [
        ("a;1,200;2\nb;3;4", {"decimal": ","}, {"a": [1.2, 2], "b": [3, 4]}),
        ("a;1,200;2\nb;3;4", {"decimal": "."}, {"a": [1200, 2], "b": [3, 4]}),
        ("a;1.200,5;2\nb;3;4", {"decimal": ","}, {"a": [1200.5, 2], "b": [3, 4]}),
        ("Пост,1,2\nb,3,4".encode("cp1251"), {"encoding": "cp1251"}, {"Пост": [1, 2], "b": [3, 4]}),
        ("a 1 2 9 9\nb 3 4 9 9", {"columns": [1, 2, 3]}, {"a": [1, 2], "b": [3, 4]}),
        ("id,y,h\na,2,1\nb,4,3", {"columns": ["id", "h", "Y"]}, {"a": [1, 2], "b": [3, 4]}),
        ("0,1,2\na,1,2\nb,3,4", {"header": True}, {"a": [1, 2], "b": [3, 4]}),
        ("0,1,2\nb,3,4", {"header": False}, {"0": [1, 2], "b": [3, 4]}),
        ("run,7,east\na,1,2\nb,3,4", {"skip": 1}, {"a": [1, 2], "b": [3, 4]}),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_option_that_settles_it(
    read, content, option, expected
):
    with pytest.raises(InputError, match=f"{next(iter(option))} = "):
        read.positions(content)
    assert read.positions(content, option) == expected


def test_an_unusual_delimiter_can_be_named(read):
    with pytest.raises(InputError, match="delimiter = "):
        read.graph("1:2\n2:3\n")
    assert read.graph("1:2\n2:3\n", {"delimiter": ":"}) == (["1", "2", "3"], {"1-2", "2-3"})


@pytest.mark.parametrize("cell", ["NaN", "inf", "1e999", "#DIV/0!", "about 3", "(3)", "3-", "1_0"])
@pytest.mark.parametrize("line", [1, 2, 3])
def test_a_damaged_number_is_refused_with_its_line(read, cell, line):
    rows = [f"n{row},{cell if row == line else row},5" for row in (1, 2, 3)]
    with pytest.raises(InputError, match=f"data, line {line}: column 2: expected a number"):
        read.positions("\n".join(rows))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "expected rows of data, found none"),
        ("id,x,y\n", "expected rows of data, found only a header"),
        ('id,x,y\n"a,1,2\n', "line 2: a quote is not closed"),
        ("id,x,y\na,1,2\nb,3,5,4\n", "line 3: expected the header's 3 cells, found 4"),
        ("id,x,x\na,1,2\n", "two columns are named 'x'"),
        (b"PK\x03\x04 sheet", "a zip archive"),
        ("version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (gzip.compress(b"a,1,2\n")[:-6], "a damaged gzip file"),
        ("ä,1,2\n".encode() + "ü,3,4\n".encode("cp1252"), "line 2: expected the encoding"),
    ],
)
def test_a_file_that_is_no_sound_table_says_what_it_is(read, content, message):
    with pytest.raises(InputError, match=message):
        read.positions(content)


def test_ids_that_look_alike_stay_apart_with_a_warning(read):
    with pytest.warns(InputWarning, match="look alike.*'07' and '7'"):
        assert read.graph("7 8\n8 07\n07 12e4")[0] == ["7", "8", "07", "12e4"]


def test_a_row_of_totals_gets_a_warning(read):
    with pytest.warns(InputWarning, match="do not look like ids.*Total"):
        read.positions("id,x,y\n1,1,2\n2,3,4\nTotal,4,6")


SCENARIO = """# Küche
steps = 3
[system]
model = "constant_velocity"
q = 0.5
[network]
file = "Türen.csv"
[[sensors]]
nodes = ["Tür"]
H = [[1, 0, 0, 0]]
R = 2.5
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_scenario_saved_by_notepad_finds_its_file_and_its_node(read, encoding):
    read.file("Tür,b\nb,c\n", name="Türen.csv")
    scenario = read.toml(SCENARIO.replace("\n", "\r\n").encode(encoding))
    assert (scenario.nodes, scenario.steps, scenario.sensors[0].R) == (("Tür", "b", "c"), 3, 2.5)


@pytest.mark.parametrize(
    ("right", "slip", "cause"),
    [
        ('"Tür"', "“Tür”", "line 9.*curly quotes"),
        ("2.5", "2,5", "line 11.*decimal point"),
        ("Türen.csv", r"data\links.csv", "line 7.*write paths with /"),
        ("q = ", "q =\xa0", "line 5.*no-break"),
    ],
)
def test_a_slip_in_a_scenario_is_named(read, right, slip, cause):
    with pytest.raises(InputError, match=cause):
        read.toml(SCENARIO.replace(right, slip))
