"""Point lists, however they were saved."""

import pytest

from fem_transport._errors import InputError
from fem_transport._formats.points import read_points


def read(tmp_path, text, encoding="utf-8", side=100, columns=None):
    (tmp_path / "points.csv").write_bytes(text.encode(encoding))
    return read_points(tmp_path / "points.csv", 2, side, columns)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5,2\n3,40",
        "row,col,name\r\n1.5,2,é\r\n3,40,b\r\n",
        "x;y\r1,5;2\r3;4e1\r;\r",
        "1,5;2,0\n3,0;40,0\n",
        "1.5\t2\ta, b\n3\t40\t1;2\n",
        "# row col\n1.5   2\n  3  40\n",
        'sep=,\nLandmarks,,\n\n"name","row","col"\n"a, b","1,5", 2 \n#2,3,40\n',
        "id,column (px),row (px)\n1,2,1.5\n2,40,3\n",
        ",u,v\n0,1.5,2\n# moved\n1,3,40\n",
        "nose,1.5,2\n7up,3,40\n",
    ],
)
def test_all_spellings_read_alike(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding).points.tolist() == [[1.5, 2], [3, 40]]


def test_x_and_y_keep_their_order_unless_told_otherwise(tmp_path):
    assert "--columns Y,X" in read(tmp_path, "X,Y\n1,2\n").notes[0]
    for columns in (["Y", "X"], ["2", "1"]):
        assert read(tmp_path, "X,Y\n1,2\n", columns=columns).points.tolist() == [[2, 1]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "no points"),
        ("row,col\n", {}, "no points"),
        ("row,col\n1,2\n3,\n", {}, "Line 3"),
        ("row,col\n1,two\n3,4\n", {}, "Line 2"),
        ("row,col\nnan,nan\n3,4\n", {}, "Line 2"),
        ("col,row\npx,px\n3,4\n", {}, "Line 2"),
        ("1,nan\n3,4\n", {}, "Line 1"),
        ("row,col\n1,5,2,5\n", {}, "decimal commas"),
        ("1,234;5\n", {"side": 2000}, "thousands"),
        ("1,2\n", {"columns": ["a", "b"]}, "columns="),
    ],
)
def test_a_faulty_list_is_explained(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, **options)


def test_other_columns_pass_through_as_text(known, cli, tmp_path):
    known.barycentre((11, 11)).save(tmp_path / "out")
    (tmp_path / "a.csv").write_bytes(b"code;row;col;note\n007;1,5;2;caf\xe9, 1.50\n")
    cli("warp", tmp_path / "out", tmp_path / "a.csv", "-o", tmp_path / "b.csv", "--path", 2)
    assert (tmp_path / "b.csv").read_bytes().splitlines() == [
        b"code,row,col,note",
        b'007,1.5,6.0,"caf\xe9, 1.50"',
    ]
