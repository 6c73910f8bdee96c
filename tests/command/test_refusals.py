import numpy as np
import pytest
from helpers import command

import fem_transport as ft
from fem_transport._cli.main import main

BAD_OPTIONS = {
    "--delta 0": "--delta",
    "--delta nan": "--delta",
    "--delta -1e-3": "--delta must",
    "--gamma -1": "--gamma",
    "--gamma 0": "benamou-brenier",
    "--lame-mu 0": "--lame-mu",
    "--steps 0": "--steps",
    "--steps 2.5": "--steps",
    "--steps 1000000000": "limit",
    "--size 1000000": "limit",
    "--size 30000 --steps 4000": "memory",
    "--scale 1e-200": "--scale",
    "--time-groups 7": "--time-groups",
    "--max-sweeps 0": "--max-sweeps",
    "--boundary sticky": "--boundary",
    "--method benamou-brenier --boundary free": "slip or periodic",
    "--colour": "--colour",
    "-intensity_ksp_type guess": "-intensity_ksp_type",
}


@pytest.mark.parametrize("options", BAD_OPTIONS)
def test_a_bad_option_is_named_before_anything_is_written(options, pair, tmp_path, capsys):
    assert main(["geodesic", *map(str, pair), "-o", str(tmp_path / "out"), *options.split()]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert BAD_OPTIONS[options] in message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("image", "extra", "cause"),
    [
        (None, [], "bad.npy"),
        (np.full((25, 25), np.nan), [], "--nan"),
        (-np.ones((25, 25)), [], "--clip-negative"),
        (np.ones((25, 9)), [], "--fit"),
        (np.ones((25, 25)), ["--steps", "many"], "--steps"),
    ],
)
def test_several_ranks_give_one_message(image, extra, cause, pair, tmp_path):
    if image is not None:
        np.save(tmp_path / "bad.npy", image)
    done = command(
        "geodesic", pair[0], tmp_path / "bad.npy", "-o", tmp_path / "out", *extra, ranks=3
    )
    assert done.returncode == 2
    # Open MPI's launcher adds a notice of its own, below a rule.
    (message,) = done.stderr.partition("-" * 70)[0].splitlines()
    assert cause in message
    assert not (tmp_path / "out").exists()


def test_python_callers_get_errors_that_name_the_cause():
    with pytest.raises(TypeError, match="'step'"):
        ft.geodesic(np.eye(3), np.eye(3), step=3)
    with pytest.raises(ValueError, match="Add grey=True, or"):
        ft.geodesic(np.ones((5, 5, 3)), np.ones((5, 5, 3)), method="benamou-brenier")
    with pytest.raises(ValueError, match="at least 2"):
        ft.distances([np.eye(3)])
    with pytest.raises(ValueError, match="output"):
        ft.geodesic(np.eye(3), np.eye(3), resume=True)
