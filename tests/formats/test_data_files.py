"""Data files as people save them."""

import numpy as np
import pytest
from odesmith.errors import InputError
from odesmith.formats.csv.reading import read_data

CLEAN = "t,x,x'\n0,1.5,-2\n0.5,1250.25,0.003\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def run(content, names=("x", "x'"), decimal=None):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_data(path, "t", names, decimal)

    return run


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")
        ),
        ("Mesuré à 20 °C\n" + CLEAN).encode("cp1252"),
        ("Měření: ťukání\n" + EUROPEAN).encode("cp1250"),
        ("測定、その一\n" + CLEAN).encode("cp932"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " ;\xa0"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n,,\n  \n"),
        CLEAN.rstrip(),
        CLEAN.upper(),
        CLEAN.replace("-", "−").replace("'", "′"),
        EUROPEAN,
        EUROPEAN.replace(";", "\t"),
        EUROPEAN.replace("1250", "1.250"),
        "sep=;\n" + EUROPEAN.replace("1250", "1\u202f250"),
        'Run 7, "x" and x\' against t\n2024,10\n\n' + CLEAN,
        "Plot of x x' t\n" + CLEAN,
        "# " + CLEAN + "# the end\n",
        "t,x,x'\n0,1.5,-2\nt,x,x'\n0.5,1250.25,3D-3\n",
        't,x,"x\'"\n"0","1,5","-2"\n"0,5","1250,25","0,003"\n',
        't,x,x\'\n0,1.5,-2\n.5,"1,250.25",+3e-3\n',
        ',x\',note,t,x\n0,-2,"a,\nb",0,1.5\n1,0.003,,0.5,1250.25\n',
        "Time (s),x [m],dx/dt\n0,1.5,-2\n0.5,1250.25,0.003\n",
        "t,x,x'\ns,m,1/s\n0,1.5,-2\n0.5,1250.25,0.003\n",
    ],
)
def test_each_form_gives_the_clean_result(read, content):
    data = read(content)
    assert data.t.tolist() == [0, 0.5]
    assert data.columns["x"].tolist() == [1.5, 1250.25]
    assert data.columns["x'"].tolist() == [-2, 0.003]


@pytest.mark.parametrize(
    "name, page", [("θ", "cp1253"), ("ж", "cp1251"), ("é", "cp1252")]
)
def test_the_names_settle_the_code_page(read, name, page):
    data = read(f"t,{name},x\n0,1,2\n".encode(page), [name, "x"])
    assert data.columns == {name: [1], "x": [2]}


def test_letter_case_counts_where_it_must(read):
    assert read("t,X,x\n0,1,2\n", ["x", "X"]).columns == {"X": [1], "x": [2]}
    data = read("t,X,x\n0,1,2\n")
    assert data.columns == {"x": [2]} and data.notes[0].startswith(
        "column 'X' is not used"
    )
    with pytest.raises(InputError, match="the header must name"):
        read("t,AB\n0,1\n", ["ab", "Ab"])
    with pytest.raises(InputError, match="the header must name t"):
        read("T,x\n0,1\n", ["T", "x"])


def test_missing_cells_and_row_numbers(read):
    data = read("title\nt,x,x'\n0,,1\n\n1,NA,#N/A\n2,3,nan\n")
    assert data.rows == [3, 5, 6]
    np.testing.assert_equal(data.columns["x"], [np.nan, np.nan, 3])


def test_a_doubtful_mark_can_be_settled(read):
    content = "t\tx\n1\t1,234\n"
    assert read(content, decimal=",").columns == {"x": [1.234]}
    assert read(content, decimal=".").columns == {"x": [1234]}
    assert read(content.replace("\t", ";")).columns == {"x": [1.234]}


@pytest.mark.parametrize(
    "content, cause",
    [
        ("", "no header row"),
        ("0,1\n1,2\n", "no header row"),
        (b"PK\x03\x04", "save the table as CSV"),
        ("t,x\n", "row 1: there are no measurements"),
        ("Title\nt,z\n0,1\n", "row 2: the header must name t and .* but it is 't,z'"),
        ("time,T,x\n0,1,2\n", "row 1: columns 1 and 2 could each be t"),
        ("t,x,x\n0,1,2\n", "row 1: columns 2 and 3 could each be x"),
        ("t,x\n0,1\n\n1,abc\n", "row 4: column x: 'abc' is not a number"),
        ("t,x\n0,1.2.3\n", "row 2: column x: '1.2.3' is not"),
        ("t,x\n0,1_0\n", "row 2: column x"),
        ("t,x\n0,inf\n", "row 2: column x"),
        ("t,x\n0,1e999\n", "row 2: .* too large"),
        ("t,x\n0,1\n#REF!,1\n", "row 3: column t"),
        ("t,x\n0,1\n,2\n", "row 3: t is missing"),
        ("t,x\n0,1,5\n", "row 2: .* decimal comma needs quotes"),
        ("t,x,x'\n0,1\n", "row 2: the header has 3 columns"),
        ("t,x\n0,1\nmean,1\n", "row 3: column t: 'mean'"),
        ('t,x,note\n0,1,"oh\n1,2,\n2,3,\n', "row 2: a quotation mark"),
        ("t\tx\n1\t1,234\n", "row 2: .* --decimal"),
        ("t;x\n0;2.000\n1;1.482\n", "row 2: .* --decimal"),
        ("t\tx\n0\t1.098\n1\t813\n", "row 2: .* --decimal"),
        ("t;x\n0;1,098\n1;813\n", "row 2: .* --decimal"),
        ("t;x\n0,5;1,5\n1;1.250\n", "row 3: .* --decimal"),
        ("t;x\n0,5;1,5\n1;1.25\n", "row 3: .* not a number with a decimal comma"),
    ],
)
def test_each_mistake_is_named(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize(
    "content",
    ["t (s)  x [m / s]\n100  1.098\n200 2.5\n", "t\tx\n100\t1.098\n200\t2.500\n"],
)
def test_units_between_spaces_and_three_decimals_are_read(read, content):
    data = read(content)
    assert data.t.tolist() == [100, 200] and data.columns["x"].tolist() == [1.098, 2.5]
