"""What speaks against a registration, each in a sentence or two that say what to try."""

from collections.abc import Iterator, Sequence

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import flag
from fem_transport._fem.domain.sampling import mean_determinants
from fem_transport._fem.domain.scan import Scan, value_range
from fem_transport._solvers.matching.ends import Ends
from fem_transport._solvers.matching.match import SAME_CONTRAST, Match

_CHANCE = {2: 12, 3: 45}  # Unrelated images rarely reach this evidence in the stiff trial.
_CHANCE_IF_ALIKE = {2: 8, 3: 45}  # Less is needed if the edges are also bright on the same side.
_CLOSE = 0.85  # Edges that correlate so well in the end need no more evidence.
_LEAST_OVERLAP = 0.2  # This share of the smaller image must lie in the other.
_MOST_GROWTH, _MOST_STRAINED = 5, 0.05  # This share may grow or shrink by more than this factor.
_MOST_MISS = 2  # A landmark may be missed by this many pixels.
_MOST_HIDDEN = 0.6  # A mask may hide this share of an image's brightness.


def doubts_about(
    found: Match, ends: Ends, landmarks: Floats | None, names: Sequence[str]
) -> Iterator[str]:
    """Judge a match of the images with these names."""
    if any(ends.blank):
        yield f"{names[ends.blank.index(True)]} is blank, so there is nothing to match."
        return
    pose = f"give {flag('landmarks')} to set the pose"
    chance = _CHANCE_IF_ALIKE if found.trial.polarity >= SAME_CONTRAST else _CHANCE
    if found.trial.evidence < chance[ends.raster.dimension] and found.final.correlation < _CLOSE:
        yield (
            "The images match hardly better than in a wrong pose, so they may be unrelated, or one "
            f"may hold only noise. If they do show the same, {pose}, or bring out what they share "
            f"with {flag('window')}, {flag('channel')} or {flag('mask')}."
        )
    elif found.similarity in ("intensity", "mass") and found.trial.polarity < SAME_CONTRAST / 2:
        yield (
            "What is bright in one image is dark in the other, as in two modalities. Try "
            f"{flag('similarity', 'structure')}, with the default {flag('model')}."
        )
    if (overlap := found.final.overlap / ends.most_overlap) < _LEAST_OVERLAP:
        yield f"Only {overlap:.0%} of the smaller image is in the other. If that is wrong, {pose}."
    if found.similarity != "mass" and (strained := _strained_share(found)) > _MOST_STRAINED:
        yield (
            f"{strained:.0%} of the image grows or shrinks by a factor of over {_MOST_GROWTH}. Try "
            f"a larger {flag('stiffness')}, or {pose}."
        )
    if landmarks is not None:
        gaps = (found.motion.carry(landmarks[0], 0, 1) - landmarks[1]) / ends.raster.spacing
        if (misses := np.linalg.norm(gaps, axis=1)).max() > _MOST_MISS:
            yield (
                f"The map misses {np.count_nonzero(misses > _MOST_MISS)} of the {len(misses)} "
                f"landmarks, and number {misses.argmax() + 1} by {misses.max():.0f} pixels. Check "
                "that both lists have the same order."
            )


def doubts_about_masks(scans: Sequence[Scan], names: Sequence[str]) -> Iterator[str]:
    """Other tools take a mask of what to keep. That is an island which covers what is bright."""
    for scan, name in zip(scans, names, strict=True):
        if scan.visibility is None:
            continue
        faces = (scan.visibility.take([0, -1], axis).mean() for axis in range(scan.grid.dimension))
        light = (scan.values.mean(axis=-1) - value_range(scan.values)[0]).clip(0)
        seen = np.vdot(light, scan.visibility) / (light.sum() or 1)
        if max(faces) > 0.95 and seen < 1 - _MOST_HIDDEN:
            yield (
                f"The mask hides most of what {name} shows. {flag('mask')} marks the pixels to "
                "ignore, so invert a mask that marks those to keep."
            )
            return


def _strained_share(found: Match) -> float:
    """Give the share of the mesh's nodes whose volume changes too much, apart from the pose."""
    mesh = found.motion.mesh
    half = found.displacement.reshape(mesh.node_count, -1) / 2
    growth = mean_determinants(mesh, half) / mean_determinants(mesh, -half)
    return float(np.mean(abs(np.log(growth)) > np.log(_MOST_GROWTH)))
