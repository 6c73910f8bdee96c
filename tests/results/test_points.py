"""Point lists, whichever program has saved them."""

import json
from dataclasses import replace

import numpy as np
import pytest

from fem_transport._errors import InputError, command_line
from fem_transport._io.formats.points import read_points
from fem_transport._io.geometry import Geometry
from fem_transport._io.placement import Placement

PICTURE = Placement("a.png", (100, 100), np.eye(3))
WIDE = replace(PICTURE, shape=(2000, 2000))
STACK = Placement("a.npy", (50, 50, 50), np.eye(4))
MESH = Placement("a.npy", (300,), None)
SIDES = {"X": 0.0005, "Y": 0.0005, "Z": 0.002}
CELLS = replace(PICTURE, stated=Geometry.upright("YX", SIDES, measured=True, unit="um"))
TISSUE = replace(STACK, stated=Geometry.upright("ZYX", SIDES, measured=True, unit="um"))
AFFINE = np.array([[0, 2.0, 0, -20], [-2, 0, 0, 30], [0, 0, 4, -8], [0, 0, 0, 1]])
HEAD = replace(STACK, to_world=AFFINE, nifti=True)  # voxel (3, 4, 5) is at RAS (-12, 24, 12)
TRACKMATE = (
    "LABEL,ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z\nLabel,Spot ID,Quality,X,Y,Z\n"
    "Label,Spot ID,Quality,X,Y,Z\n,,(quality),({0}),({0}),({0})\nID7,7,9.50,"
)
FCSV = "# Markups fiducial file version = 5.0\n# CoordinateSystem = {}\n1,{},0,0,0,1,1,1,0,F-1,,"


@pytest.fixture(autouse=True)
def flags_in_messages():
    with command_line():
        yield


def read(tmp_path, text, encoding="utf-8", on=PICTURE, columns=None, name="points.csv"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return read_points(tmp_path / name, on, columns)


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
        ",row,column\n0,1.5,2\n1,3,40\n",
        ",axis-0,axis-1\n7,1.5,2\n12,3,40\n",
        " row col\n0 1.5 2\n1 3 40\n",
        '"row","col"\n"a",1.5,2\n"b",3,40\n',
        ",0,1\n0,1.5,2\n1,3,40\n",
        ",Unnamed: 0.1,Unnamed: 0,u,v\n0,0,0,1.5,2\n1,1,1,3,40\n",
        ",row,column\n0,(pixel),(pixel)\n1,1.5,2\n2,3,40\n",
        "nose,1.5,2\n7up,3,40\n",
        "m,n,kind\n1.5,2,sum\n3,40,total\n",
        "#,row,col\n1,1.5,2\n2,3,40\n",
        "name,row,column\n,(pixel),(pixel)\na,1.5,2\nb,3,40\n",
        "u,v\npx,px\n1.5,2\n3,40\n",
        "```csv\nExported,2024,12\nWhere,\nrow,col\n-,-\n1.5,2\nrow,col\n3,40\n```\n",
        'name, row, col\n"a", 1.5, 2\nMax, 3, 40\n',
    ],
)
def test_all_spellings_read_alike(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding).points.tolist() == [[1.5, 2], [3, 40]]


@pytest.mark.parametrize(
    "text",
    [
        '"1,203.5",(2)\n"1,400",3',
        "1.203,5;2-\n1.400;3",
        "1\xa0203,5;−2\n1 400;3",
        "1'203.5,-2\n1400,3",
    ],
)
def test_thousands_and_signs(tmp_path, text):
    assert read(tmp_path, text, on=WIDE).points.tolist() == [[1203.5, -2], [1400, 3]]


@pytest.mark.parametrize(
    ("on", "template", "before", "after"),
    [
        (PICTURE, " ,Area,Mean,X,Y\n1,9,7,{}", "4.5,3.5", "6.5,4.5"),
        (PICTURE, "Area,XM,YM\n9,{}", "4.5,3.5", "6.5,4.5"),
        (CELLS, " ,X,Y\n1,{}", "2.25,1.75", "3.25,2.25"),
        (STACK, " ,X,Y,Slice\n1,{}", "5.5,4.5,4", "8.5,6.5,5.0"),
        (TISSUE, " ,X,Y,Slice\n1,{}", "2.75,2.25,4", "4.25,3.25,5.0"),
        (CELLS, "ImageNumber,Location_Center_X,Location_Center_Y\n1,{}", "4,3", "6.0,4.0"),
        (
            PICTURE,
            "Image,Nuclei,Nuclei\nN,AreaShape_Center_X,AreaShape_Center_Y\n1,{}",
            "4,3",
            "6.0,4.0",
        ),
        (CELLS, "Area px^2,Centroid X px,Centroid Y px\n9,{}", "4.5,3.5", "6.5,4.5"),
        (CELLS, "Area µm^2,Centroid X µm,Centroid Y µm\n9,{}", "2.25,1.75", "3.25,2.25"),
        (CELLS, TRACKMATE.format("pixel") + "{},0", "4,3", "6.0,4.0"),
        (TISSUE, TRACKMATE.format("micron") + "{}", "2.5,2,6", "4.0,3.0,8.0"),
        (CELLS, "x [nm],y [nm],photons\n{},900", "2000,1500", "3000.0,2000.0"),
        (PICTURE, "index,axis-0,axis-1,size\n0,{},9", "3,4", "4.0,6.0"),
        (PICTURE, "area,centroid-0,centroid-1\n9,{}", "3,4", "4.0,6.0"),
        (MESH, "x (m),y (m)\n{}", "3,4", "4.0,6.0"),
        (HEAD, "x,y,z\n{}", "3,4,5", "4.0,6.0,8.0"),
        (HEAD, "label,l,p,s,defined\nF-1,{},1", "12,-24,12", "8.0,-22.0,24.0"),
        (HEAD, "label,r,a,s\nF-1,{}", "-12,24,12", "-8.0,22.0,24.0"),
        (HEAD, FCSV.format("LPS", "{}"), "12,-24,12", "8.0,-22.0,24.0"),
        (HEAD, FCSV.format("0", "{}"), "-12,24,12", "-8.0,22.0,24.0"),
    ],
)
def test_each_program_has_its_own_convention(tmp_path, on, template, before, after):
    found = read(tmp_path, template.format(before), on=on)
    d = found.points.shape[1]
    assert np.allclose(found.points, [[3, 4, 5][:d]])
    found.write(tmp_path / "moved.csv", found.points + [1, 2, 3][:d])
    assert (tmp_path / "moved.csv").read_text("utf-8") == template.format(after) + "\n"


def test_markups_move_in_their_own_frames(tmp_path):
    def document(lps, ras):
        unplaced = {"position": "", "positionStatus": "undefined"}
        first = {"controlPoints": [{"label": "é", "position": lps}, unplaced]}
        second = {"coordinateSystem": "RAS", "coordinateUnits": "um"}
        return {"markups": [first, second | {"controlPoints": [{"position": ras}]}]}

    text = json.dumps(document([12, -24, 12], [-12e3, 24e3, 12e3]))
    found = read(tmp_path, text, on=HEAD, name="a.mrk.json")
    assert np.allclose(found.points, [[3, 4, 5]] * 2)
    found.write(tmp_path / "b.mrk.json", found.points, replace(HEAD, to_world=np.eye(4)))
    written = json.loads((tmp_path / "b.mrk.json").read_text("utf-8"))
    assert written == document([-3, -4, 5], [3e3, 4e3, 5e3])
    with pytest.raises(InputError, match=r"must end in \.json"):
        found.write(tmp_path / "b.csv", found.points)


def test_a_point_beside_a_slice_keeps_its_distance(tmp_path):
    plane = replace(PICTURE, stated=HEAD.geometry.plane(2, 1))
    found = read(tmp_path, "r,a,s\n-12,24,12", on=plane)
    assert np.allclose(found.points, [[3, 4]]) and "off the plane" in found.notes[0]
    found.write(tmp_path / "b.csv", found.points + 1)
    assert (tmp_path / "b.csv").read_text().split()[1] == "-10.0,22.0,12.0"


def test_x_and_y_keep_their_order_with_a_warning(tmp_path):
    found = read(tmp_path, "X,Y\n1,2\n")
    assert found.points.tolist() == [[1, 2]] and "--columns Y,X" in found.notes[0]
    assert "--columns z,y,x" in read(tmp_path, "x,y,z\n1,2,3\n", on=STACK).notes[0]
    assert not read(tmp_path, "y,x\n1,2\n").notes
    for columns in (["Y", "X"], "y,x", [2, 1]):
        found = read(tmp_path, "X,Y\n1,2\n", columns=columns)
        assert found.points.tolist() == [[2, 1]] and not found.notes


@pytest.mark.parametrize(("names", "encoding"), [("Höhe,Länge", "cp1252"), ("ряд,кол", "cp1251")])
def test_columns_are_found_in_a_windows_code_page(tmp_path, names, encoding):
    found = read(tmp_path, f"w,{names}\n1,8,6\n", encoding, columns=names)
    assert found.points.tolist() == [[8, 6]]


@pytest.mark.parametrize("end", ["Total,8,6", "SUM:,,", "Mean,4,3\nSD,1.4,1.4\nMin,3,2\nMax,5,4"])
def test_totals_are_left_out_with_a_warning(tmp_path, end):
    found = read(tmp_path, f"name,row,column\nMin,3,2\nMean,5,4\n{end}\n")
    assert found.points.tolist() == [[3, 2], [5, 4]] and "line 4" in found.notes[0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "no points"),
        ("row,col\n", {}, "no points"),
        ("row,col\n1,2\n3,\n", {}, "Line 3"),
        ("row,col\n1,two\n3,4\n", {}, "Line 2"),
        ("row,col\nnan,nan\n3,4\n", {}, "Line 2"),
        ("area,u,v\n1,2,3\n", {}, "--columns u,v"),
        ("1,2,3\n", {}, "--columns 2,3"),
        ("index,axis-0,axis-1,axis-2\n0,1,2,3\n", {}, "--columns axis-1,axis-2"),
        ("Centroid X µm,Centroid Y µm\n1,2\n", {}, "size of its pixels"),
        ("x (mm),y (mm),z (mm)\n1,2,3\n", {"on": HEAD}, "l,p,s"),
        ('{"type": "Feature"}', {"name": "a.json"}, "3D Slicer"),
        (FCSV.format("2", "1,2,3"), {"on": HEAD}, "LPS or RAS"),
        ("1,nan\n3,4\n", {}, "Line 1"),
        ("row,col\n1,5,2,5\n", {}, "decimal commas"),
        ("1,234;5\n", {"on": WIDE}, "thousands"),
        ("1,2\n", {"columns": ["a", "b"]}, "--columns"),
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


def test_python_warns_as_the_command_does(known, tmp_path):
    (tmp_path / "a.csv").write_text("x,y\n1,2\n")
    path = known.geodesic((11, 11))
    with pytest.warns(UserWarning, match="across"):
        assert np.allclose(path.warp(tmp_path / "a.csv"), [[3, 6]])
    assert np.allclose(path.warp(tmp_path / "a.csv", columns=["y", "x"]), [[4, 5]])
