"""Every row of a data file is read, or else is named."""

import csv
import io
import random

import pytest
from odesmith.errors import InputError
from odesmith.formats.csv.reading import read_data

from ..support import EXAMPLES, command


@pytest.fixture
def read(tmp_path):
    def run(content):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode())
        data = read_data(path, "t", ("x", "x'"))
        pairs = list(zip(data.t.tolist(), data.columns["x"].tolist(), strict=True))
        return pairs, [note for note in data.notes if note.startswith("row")]

    return run


@pytest.mark.parametrize(
    "content",
    [
        "id,t,x\n#1,0,5\n#2,1,6\n#3,2,7\n",
        "#,t,x\n#1,0,5\n# gain, 5\n#2,1,6\n#3,2,7\n",
        "id;t;x\n# 1;0;5,0\n# 2;1;6\n# 3;2;7\n",
        "id t x\n#1 0 5\n# run 2\n#2 1 6\n#3 2 7\n",
        "colour\tt\tx\n#ff0000\t0\t5\n#00ff00\t1\t6\n#abc\t2\t7\n",
        'id,t,x\n1,0,5\n"#2",1,6\n3,2,7\n',
        't,x\n0,5\n# a 5" disc,"new\n1,6\n2,7\n',
        "t,x,note\n0,5,\n1,6,\nt,x,note\n2,7,\n",
        "t,x,x'\n0,5,\n1,6,\n\ufefft,x,x'\n2,7,\n",
        't,x,note\n0,5,"a, b, c\nd, e, f"\n1,6,\n2,7,\n',
        't,x,note\r\n0,5,"a\r\n\r\n# b" \r\n1,6,"\r\n""c"""\r\n2,7,\r\n',
        'id,note,t,x\n#1,"a\nb",0,5\n#2,,1,6\n#3,,2,7\n',
        '"Time\n(s)","x\n(m)"\n0,5\n1,6\n2,7\n',
        '"a\nb, c",t,x\n,0,5\n,1,6\n,2,7\n',
        't x note\n0 5 "a b\nc d"\n1 6 e\n2 7 f\n',
        'A title,"not closed\nt,x\n0,5\n1,6\n2,7\n',
        "kind,t,x\nmean,0,5\nmean,1,6\nmean,2,7\n",
        "t,x,note\n0,5,min\n1,6,\n2,7,max\n",
        "Plot of x against t\n# t x\n0 5\n1 6\n2 7\n",
        "t,x\n0,5,\n1,6,\n2,7,\n",
        "t,x\n0,５\n1,６.０\n2,7\n" + "\0" * 9,
    ],
)
def test_every_row_is_read_with_no_note(read, content):
    assert read(content) == ([(0, 5), (1, 6), (2, 7)], [])


@pytest.mark.parametrize(
    "content, note",
    [
        ("t,x\n0,5\n#1,6\n2,7\n", "row 3 is left out, as #"),
        ("t x\n0 5\n# 1 6\n2 7\n", "row 3 is left out, as #"),
        ("t;x\n0;5\n#¡VALOR!;6\n2;7\n", "row 3 is left out, as #"),
        ("id,t,x\nA1,0,5\n#A2,1,6\nA3,2,7\n", "row 3 is left out, as #"),
        ("id,t,x\n#1,0,5\n# #2,1,6\n#3,2,7\n", "row 3 is left out, as #"),
        ("id,t,x\nstart,0,5\n#2,2,7\n", "row 3 is read, with #"),
        ("1,6\nt,x\n0,5\n2,7\n", "row 1 is left out, as the header comes later"),
        ("t,x\ns,m\n0,5\n2,7\n", "row 2 is left out, with no number"),
        ("id,t,x\na,0,5\nb,2,7\nTotal:,2,12\n", "row 4 is left out, labelled"),
        ("id,t,x\na,0,5\nb,2,7\nMean,,6\nMax,2,7\n", "rows 4 and 5 are left out"),
        ('t,x,note\n0,5,"a\n1,6,b"\n2,7,\n', "row 3 is within quotation marks"),
        ("t,x,note\n0,5,25,\n2,7,\n", "row 2 is longer than the others"),
    ],
)
def test_a_doubtful_row_is_named(read, content, note):
    pairs, notes = read(content)
    assert pairs == [(0, 5), (2, 7)] and len(notes) == 1 and notes[0].startswith(note)


@pytest.mark.parametrize(
    "content, cause",
    [
        ("id,t,x\n#1,0,5\n#2,1,six\n", "row 3: column x: 'six'"),
        ("id,t,x\n#1,0,5\n#2,1\n", "row 3: the header has 3 columns"),
        ('t,x,note\n0,5,"a\nb"\n1,six,\n', "row 4: column x"),
        ('t,x\n0,"5\n6"\n', "row 2: column x"),
        ('t,x,note\n0,5,dry\n1,6,"\n2,7,"\n', "row 3: a quotation mark"),
        ('t,x,note\n0,5,"a\n1,6,\n2,7,"b"\n', "row 2: a quotation mark"),
        ('t,x,note\n0,5,\n1,6,"a', "row 3: a quotation mark"),
        ("t,x\n# x,t\n0,5\n", "row 2: this header differs"),
        ("# t x x'\n0 5 1\n# t x' x\n1 1 6\n", "row 3: this header differs"),
        ("t,x\n0,5\n1,6\0\0\0007\n", "row 3: column x"),
    ],
)
def test_a_row_that_cannot_be_read_is_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_whatever_a_csv_writer_quotes_comes_back(read):
    chance = random.Random(0)
    pieces = ["\n", "\r\n", '"', ",", ";", "\t", " ", "#", "a", "é"]
    for _ in range(300):
        columns = chance.sample(["t", "x", "note", "who"], 4)
        text = io.StringIO()
        writer = csv.DictWriter(text, columns, delimiter=chance.choice(",;\t"))
        writer.writeheader()
        for k in range(4):
            note, who = ("a" + "".join(chance.choices(pieces, k=6)) for _ in range(2))
            writer.writerow({"t": k, "x": k / 2, "note": note, "who": who})
        assert read(text.getvalue())[0] == [(k, k / 2) for k in range(4)]


def test_a_lost_row_is_not_hidden_by_many_unused_columns(tmp_path):
    path, spare = tmp_path / "data.csv", ",".join("abcdefghijklm")
    rows = [f"{'#' * (k == 2)}{k / 10},1,{spare}" for k in range(6)]
    path.write_text("\n".join([f"t,x,{spare}", *rows]))
    model = EXAMPLES / "oscillator.toml"
    result = command("fit", model, path, "--free", "k", "--backend", "numpy")
    assert "row 4 is left out" in result.output
