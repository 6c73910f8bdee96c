"""From two scans to the motion of straight particles between them."""

from dataclasses import asdict, replace

from mpi4py import MPI

import numpy as np
from scipy.linalg import polar
from scipy.spatial.transform import Rotation

from fem_transport._arrays import Floats
from fem_transport._errors import note
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.scan import Scan, mapped
from fem_transport._fem.parallel.collective import on_root
from fem_transport._model.solution import Sweep
from fem_transport._paths.motion import Motion
from fem_transport._solvers.matching.agreement import Agreement, agreement
from fem_transport._solvers.matching.cascade import MatchingCascade, MatchingState
from fem_transport._solvers.matching.ends import Ends
from fem_transport._solvers.matching.levels import levels_of
from fem_transport._solvers.matching.masses import match_masses
from fem_transport._solvers.matching.match import SAME_CONTRAST, Match
from fem_transport._solvers.matching.settings import TOLERANCE, fitted, parameters_of
from fem_transport._solvers.matching.similarities import similarity_named
from fem_transport._solvers.matching.similarities.intensity import FOR_FRAMES, FOR_RIGID_THINGS
from fem_transport._solvers.observer import Fields, Header, Observer

_PASSED_ON = "announce", "report", "wants_checkpoint", "stored_field"
_MOST_SWEEPS = 30  # A registration's finest level goes on until it settles, or has had so many.
_SAME_THINGS = 0.4  # Two frames with less mismatch than this show the same things.
_TRIAL_PIXELS = {2: 150**2, 3: 50**3}  # The trial ends on the finest level with at most this many.


def match(
    ends: Ends,
    landmarks: Floats | None,
    similarity: str,
    stiffness: float,
    comm: MPI.Comm,
    observer: Observer,
) -> Match:
    """Register. `similarity` is the name of one, "auto", or "mass" under transport. Collective."""
    observer = _WithPose(observer, ends.start, comm)
    if landmarks is not None:
        landmarks = np.stack([mapped(np.linalg.inv(ends.start), landmarks[0]), landmarks[1]])
    observer.announce("a trial on small copies")
    copies, trial = _trial(ends, landmarks, comm)
    if similarity == "auto":
        similarity = "intensity" if trial.polarity >= SAME_CONTRAST else "structure"
    if similarity == "mass":
        u, used, end = match_masses(ends, landmarks, stiffness, False, comm, observer)
        parameters, course = asdict(used), (end.parts[0], end.history, end.settled)
    else:
        u, at = _rest(ends), MatchingState()
        if (header := observer.stored_header()) is not None:
            u, at = observer.stored_field("displacement"), MatchingState(**header)
            at.history = [Sweep(**row) for row in header["history"]]
        chosen = similarity_named(similarity)
        law = fitted(chosen.law(ends.raster.dimension), ends.raster, stiffness)
        *coarse, finest = levels_of(ends, law)
        finest = replace(finest, law=law._replace(sweeps=_MOST_SWEEPS))
        with MatchingCascade(chosen, landmarks, comm) as cascade:
            at = cascade.run([*coarse, finest], u, at, observer)[1]
            u = cascade.unfolded()
        parameters = parameters_of(finest.law, ends.raster)
        course = at.parts, at.history, bool(at.gain <= TOLERANCE)
    return Match(_motion(u, ends), u, similarity, parameters, *course, trial, agreement(copies, u))


def match_frames(ends: Ends, carries_mass: bool, stiffness: float) -> Motion:
    """Find the motion from which the frames between two are drawn, on one rank."""
    if any(ends.blank):
        return _motion(_rest(ends), ends)
    if carries_mass:
        u = match_masses(ends, None, stiffness, True, MPI.COMM_SELF, Observer())[0]
        return _motion(u, ends)
    for similarity in FOR_FRAMES, FOR_RIGID_THINGS:
        law = fitted(similarity.law(ends.raster.dimension), ends.raster, stiffness)
        with MatchingCascade(similarity, None, MPI.COMM_SELF) as cascade:
            start = _rest(ends), MatchingState()
            at = cascade.run(levels_of(ends, law), *start, Observer())[1]
            u = cascade.unfolded()
        if at.mismatch > _SAME_THINGS:
            break
    return _motion(u, ends)


class _WithPose(Observer):
    """Keeps the pose in checkpoints, because their displacement means nothing with another."""

    def __init__(self, outer: Observer, pose: Floats, comm: MPI.Comm) -> None:
        self._outer, self._pose, self._header = outer, pose, outer.stored_header()
        vars(self).update({name: getattr(outer, name) for name in _PASSED_ON})
        if self._header is not None:
            self._header = dict(self._header)
            if not np.allclose(self._header.pop("pose", np.nan), pose, atol=1e-6):
                self._header = None
                if comm.rank == 0:
                    note("The checkpoint is of an earlier version, so the matching starts anew.")

    def stored_header(self) -> Header | None:
        return self._header

    def store(self, header: Header, fields: Fields) -> None:
        self._outer.store(header | {"pose": self._pose.tolist()}, fields)


def _trial(ends: Ends, landmarks: Floats | None, comm: MPI.Comm) -> tuple[list[Scan], Agreement]:
    """Match small copies by structure, and give them with their agreement.

    That suits any two modalities, and is too stiff to make unrelated images look alike.
    """
    d, structure = ends.raster.dimension, similarity_named("structure")
    levels = levels_of(ends, fitted(structure.law(d), ends.raster, 1.0)._replace(sweeps=2))
    while len(levels) > 1 and levels[-1].scans[0].grid.node_count > _TRIAL_PIXELS[d]:
        levels.pop()
    with MatchingCascade(structure, landmarks, comm) as cascade:
        u, _ = cascade.run(levels, _rest(ends), MatchingState(), Observer())
    return levels[-1].scans, on_root(comm, lambda: agreement(levels[-1].scans, u))


def _rest(ends: Ends) -> Floats:
    return np.zeros((*[2] * ends.raster.dimension, ends.raster.dimension))


def _motion(u: Floats, ends: Ends) -> Motion:
    """Join the displacement with the pose."""
    mesh = ends.raster.with_cells(np.subtract(u.shape[:-1], 1))
    nodes, half = mesh.coordinates(), u.reshape(mesh.node_count, -1) / 2
    first, middle = mapped(ends.start, nodes - half), mapped(_half_of(ends.start, mesh), nodes)
    return Motion(mesh, np.array([first - nodes, middle - nodes, half]))


def _half_of(pose: Floats, mesh: Grid) -> Floats:
    """Return half of the turn, the stretch and the shift.

    The plain mean of a half turn is a point.
    """
    d, centre = mesh.dimension, mesh.extent / 2
    turn, half = np.eye(3), np.eye(d + 1)
    turn[:d, :d], stretch = polar(pose[:d, :d])
    half[:d, :d] = (
        (Rotation.from_matrix(turn) ** 0.5).as_matrix()[:d, :d] @ (np.eye(d) + stretch) / 2
    )
    half[:d, d] = (centre + mapped(pose, centre)) / 2 - half[:d, :d] @ centre
    return half
