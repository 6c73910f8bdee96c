"""Show this folder's result in ParaView: the image, and beside it the source.

paraview --state open_in_paraview.py           # or File > Load State
pvpython open_in_paraview.py picture.png 0.5   # write a picture of that time
"""

import sys
from pathlib import Path
from typing import Any

from paraview import simple

PATH = 0  # For a barycentre, this chooses the input whose path is shown.
RESULT: dict = {}

# With --script, ParaView does not say where the script lies. Start it in the folder then.
FOLDER = Path(globals().get("__file__", "here")).resolve().parent
SUFFIX = f"_{PATH}" if PATH else ""
GREY = [0.86, 0.86, 0.86]


def read(name: str) -> Any:
    if not (FOLDER / name).exists():
        raise FileNotFoundError(f"{FOLDER / name} is missing. Open this script with --state.")
    return simple.XDMFReader(registrationName=name, FileNames=[str(FOLDER / name)])


def derived(data: Any, name: str, formula: str) -> Any:
    # The plain Calculator would make its result the vector that Warp By Vector takes.
    return simple.PythonCalculator(data, registrationName=name, ArrayName=name, Expression=formula)


def cut(volume: Any) -> Any:
    """Cut a volume along three orthogonal planes."""
    planes = []
    for axis in "xyz":
        planes.append(simple.Slice(volume, registrationName=f"plane {axis}"))
        planes[-1].SliceType.Origin = RESULT["centre"]
        planes[-1].SliceType.Normal = [float(axis == other) for other in "xyz"]
        simple.HideInteractiveWidgets(planes[-1].SliceType)
    return simple.AppendDatasets(registrationName="planes", Input=planes)


def show(data: Any, view: Any, name: str, colours: list) -> None:
    """Show a field.

    `colours` lists values, each with its red, green and blue, unless the field is RGB.
    """
    shown = simple.Show(data, view, Ambient=1, Diffuse=0)
    simple.ColorBy(shown, ("POINTS", name))
    if not colours:
        shown.MapScalars = 0
        return
    table = simple.GetColorTransferFunction(name)
    table.AutomaticRescaleRangeMode, table.ColorSpace, table.RGBPoints = "Never", "RGB", colours
    shown.SetScalarBarVisibility(view, True)
    legend = simple.GetScalarBar(table, view)
    legend.Orientation, legend.WindowLocation = "Horizontal", "Lower Center"
    legend.TitleColor = legend.LabelColor = [0, 0, 0]
    legend.ScalarBarLength, legend.RangeLabelFormat = 0.7, "%.2g"


def new_view() -> Any:
    view = simple.CreateView("RenderView")
    view.UseColorPaletteForBackground, view.Background = 0, GREY
    view.OrientationAxesVisibility = RESULT["volume"]
    view.InteractionMode = "3D" if RESULT["volume"] else "2D"
    view.CameraParallelProjection = 1
    return view


def aim(view: Any) -> None:
    middle = view.CameraFocalPoint = view.CenterOfRotation = RESULT["middle"]
    view.CameraPosition = [middle[i] + 4 * RESULT["radius"] * RESULT["eye"][i] for i in range(3)]
    view.CameraViewUp, view.CameraParallelScale = RESULT["up"], 1.15 * RESULT["radius"]


simple._DisableFirstRenderCameraReset()
left, right = new_view(), new_view()
layout = simple.CreateLayout("fem-transport")
layout.SplitHorizontal(0, 0.5)
layout.AssignView(1, left)
layout.AssignView(2, right)

series = read("path.xdmf")
surface = cut(series) if RESULT["volume"] else series
image, source = f"intensity{SUFFIX}", f"source{SUFFIX}"
black, white, most = RESULT["black"], RESULT["white"], RESULT["source"]
diverging = [-most, *RESULT["removed"], 0, 1, 1, 1, most, *RESULT["added"]]
if RESULT["colour"]:
    scaled = f"({image} - {black}) / {white - black}"
    mean = f"({source}[:, 0] + {source}[:, 1] + {source}[:, 2]) / 3"
    show(derived(surface, "colour", scaled), left, "colour", [])
    show(derived(surface, "mean source", mean), right, "mean source", diverging)
else:
    show(surface, left, image, [black, 0, 0, 0, white, 1, 1, 1])
    show(surface, right, source, diverging)

aim(left)
aim(right)
simple.AddCameraLink(left, right, "fem-transport")
scene = simple.GetAnimationScene()
scene.UpdateAnimationUsingDataTimeSteps()
simple.SetActiveView(left)
simple.SetActiveSource(series)

if __name__ == "__main__" and sys.argv[1:]:
    scene.AnimationTime = float(sys.argv[2]) if sys.argv[2:] else 0.5
    layout.SetSize(1200, 600)
    simple.SaveScreenshot(sys.argv[1], layout)
