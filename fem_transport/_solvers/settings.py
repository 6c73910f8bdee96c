"""The constants that steer the default method and the material method, each with its reason.

A dictionary has a value for each dimension. `benchmarks/ablation.py` measures what each stage and
the most doubtful of these numbers earn.
"""

# The strategy.

#: The coarsest grid has at most this many cells along a side. Objects must still show on it.
COARSEST_CELLS = {2: 23, 3: 16}
#: Particles take over from the finest grid of at most this many cells. Finer grids cost ten times
#: as much, and their rough flows leave cracks in the frames.
HAND_OVER = 1400
#: On a coarse grid's own images, particles that cost this share of it will beat finer grids too.
CLEAR_WIN = 0.85
#: Grids before that multiply their tolerance by this, since particles redo their detail.
GRID_SLACK = 4
#: A flow enters the particles this many levels below their finest, which smooths it.
BELOW = 2
#: The particles' coarser meshes multiply the tolerance by this, since they cannot see the pixels.
COARSE_SLACK = 8
#: Above this many pixels their finest mesh doubles the tolerance. Its last three per cent would
#: take as long as all that went before, and change no frame visibly.
SMALL_PICTURE = 200**2
#: Above this many pixels, cells of one pixel would need too much memory, so they are this wide.
MOST_PIXEL_CELLS, WIDER_CELL = {2: 70_000, 3: 33_000}, {2: 2**0.5, 3: 2.0}
#: Sweeps of more than this many cells are dear and change a picture little. The default tolerance
#: grows with the root of the cells from here, by at most this factor.
CHEAP_CELLS, MOST_LOOSENING = 64**2, 10
#: At a free wall with this share of an image's mean value, particles would leave mass unpaid.
MASS_AT_WALLS = 0.05
#: Particles that cover less of an image's mass lose to the grid, which pays for all of it.
LEAST_COVERED = 0.99

# The starts.

#: A start begins at this γ, for images of peak one on a domain of size one. Mass moves easily then.
EASY_GAMMA = 1e-3
#: From there, δ and γ change by this factor from stage to stage, in at most so many stages.
STAGE_FACTOR, MOST_STAGES = 3, 5
#: A stage only has to find the valley. It stops at this tolerance, or after so many sweeps.
STAGE_TOL, MOST_SWEEPS_OF_A_STAGE = 2e-2, 40
#: The last stage is compared with other starts, so it is solved more exactly.
START_TOL = 5e-3
#: A start that ends the first level this far above the lowest does not catch up.
BEHIND = 1.3
#: Two flows that differ by this share of their size lead to one path along particles.
ALIKE = 0.25
#: Starts go on side by side through levels of at most this many quadrature points in all steps.
MOST_POINTS_OF_A_START = 180_000
#: Up to this many cells, each start has a rank of its own, which needs no messages.
MOST_CELLS_ALONE = 5000

# The alternation on the grid.

#: The gain is measured over this many sweeps, because momentum makes single ones uneven.
SWEEPS_THAT_SETTLE = 5
#: Up to this many cells in the plane, a Cholesky factor is quicker than multilevel Jacobi.
GRID_FACTORISED = 5000
#: Up to this many cells, each rank factorises a mesh's matrix, which is quicker than sharing it.
MOST_REDUNDANT_CELLS = 50_000
#: The images' preconditioner changes slowly, and is kept for this many sweeps.
DIAGONAL_LIFETIME = 5
#: After a step that is far from folding, the extra viscosity of the matrix shrinks by this factor.
RELAXATION = 0.7
#: A step must stay unfolded at this multiple of its length. Where γ is small the barrier is felt
#: too late, and one cell with J near zero would stop all later line searches.
FOLD_MARGIN = 2

# The grid's quadrature, which a descent exploits if it is fixed.

#: A cell's side is cut into at most this many pieces.
MOST_PIECES = {2: 16, 3: 8}
#: A piece may span this many cells of the later image. At 4, a node can hide altogether.
REACH = 1.6
#: A rule is refined if it errs by more than this share of the energy. A coarse level only gives a
#: first guess, and its grid errs by more than that anyway.
TOLERATED, TOLERATED_IF_COARSE = 0.02, 0.15
#: These count the sweeps between checks of the stretch, and before and between checks of the error.
STRETCH_INTERVAL, FIRST_AUDIT, AUDIT_INTERVAL = 4, 8, 24
#: If a finer rule raises the energy by this share, the images are fitted again.
NOTABLE_JUMP = 0.01

# The descent along particles.

#: After this many iterations the path has moved so far that the matrices are renewed.
ITERATIONS_OF_A_SWEEP = 16
#: The gain is measured over this many iterations, because a bent step can gain little.
ITERATIONS_THAT_SETTLE = 4
#: BFGS remembers this many steps. More gain nothing, and each takes a vector's memory.
REMEMBERED_STEPS = 4
#: The mode that renames particles has this size. Its true curvature is nearly zero, and a larger
#: size draws the mesh into the tears of a path.
RENAMING = 0.2
#: Meshes of up to this many cells are factorised. Exact solves on finer ones save no iterations.
FACTORISED = {2: 1200, 3: 350}
#: The levels of multilevel Jacobi answer some of the same forces, so each step is this much too
#: long. The second number is for the factorised level.
OVERLAP, COARSE_OVERLAP = 2.5, 1.5
#: What Gauss–Newton leaves out grows with the mismatch. This share of it is added as viscosity.
DAMPING = 0.3
#: This share of γ resists a translation in the matrices, since in vacuum nothing else does.
INERTIA = 0.005
#: A rank gets at least this many cells. With fewer, messages cost more than it gains.
CELLS_OF_A_RANK = 600

# The particles' quadrature.

#: In a stretched cell, neighbouring particles are at most this many pixels apart.
WIDEST_GAP = 1.3
#: The polish has this many particles to a pixel's side. The descent exploits a lattice of two.
POLISH_DENSITY = {2: 2.1, 3: 1.0}
#: The reported energy has this many times as many. A whole multiple would miss the same places.
FINER_PARTICLES = {2: 2.6, 3: 1.5}
#: If it differs by more than this share, the descent goes on with them, up to this density.
UNSEEN_ENERGY, MOST_DENSITY = 0.08, 8

# Folds.

#: Each step leaves a corner this share of its volume, and this share of its volume at rest.
KEPT_VOLUME, LEAST_VOLUME = 0.5, 0.005
#: A corner with less than this share of its volume at rest blocks a descent, and is smoothed.
#: Each round of smoothing multiplies the share by the second number.
NARROW_VOLUME, NARROW_DECAY = 0.03, 0.7
#: After each so many rounds the smoothing reaches a layer further, and after so many all shrinks.
SMOOTHINGS_OF_A_LAYER, PATIENCE_WITH_FOLDS = 6, 40
