"""A result's script for ParaView: open_in_paraview.py, with the values that suit the result."""

from importlib.resources import files
from pathlib import Path

import numpy as np

from fem_transport._fem.domain import Grid
from fem_transport._results.pictures.painter import ADDED, REMOVED, Painter
from fem_transport._results.pictures.scene import Scene

SCRIPT = "open_in_paraview.py"
_BLANK = "RESULT: dict = {}"


def write_paraview_script(painter: Painter, scene: Scene, folder: Path) -> None:
    """Fill in the script, with the overview's colours. It holds only numbers, and no file name."""
    record = painter.record
    low, high = scene.bounds
    centre, up, eye = (low + high) / 2, np.array([0, 1, 0]), np.array([0, 0, 1])
    if volume := record.domain.dimension == 3:
        centre = scene.place(painter.centre(0, 0.5))
        order, flips = painter.anatomical_axes()
        signs = np.where(np.isin(order, flips), -1, 1)[:, None]
        down, back, across = signs * (scene.place(np.eye(3)) - scene.place(np.zeros(3)))[order]
        if not isinstance(record.domain, Grid):  # A mesh has y up.
            down, back, across = -np.eye(3)[1], -np.eye(3)[2], np.eye(3)[0]
        elif record.placements[0].to_world is None:  # A stack of pictures has row 0 on top.
            down, back = back, -down
        up, eye = -down, 0.5 * across - 0.4 * down - back
    values = {
        "volume": volume,
        "colour": record.channels == 3,
        "black": record.zero,
        "white": record.zero + painter.brightest,
        "source": painter.strongest_source,
        "added": np.round(np.divide(ADDED, 255), 3),
        "removed": np.round(np.divide(REMOVED, 255), 3),
        "middle": (low + high) / 2,
        "radius": np.linalg.norm(high - low) / 2,
        "centre": centre,
        "up": up,
        "eye": eye,
    }
    lines = [f'    "{name}": {np.asarray(value).tolist()},' for name, value in values.items()]
    template = (files(__package__) / SCRIPT).read_text("utf-8")
    filled = "\n".join(["RESULT = {", *lines, "}"])
    (folder / SCRIPT).write_text(template.replace(_BLANK, filled), "utf-8")
