/* The energy of a path in material coordinates, and its derivatives, over a rank's cells.

   The integrands are FFCx's kernels, which kernels.py puts before this file, with the macros DIM,
   CHANNELS, COEFFICIENTS, IMAGE_TERMS, CELL_TERMS, USERS_TERMS, GENERAL, CARRIES_MASS, STAR,
   MASKED, FISHER_RAO and L1. */

#include <stdlib.h>
#include <string.h>

#define PARTS (IMAGE_TERMS + CELL_TERMS)
#define PAYS_TO_MOVE (CARRIES_MASS || GENERAL) /* The image terms may read u. */
#define FULL_ROW (DIM + DIM * DIM) /* A row holds a shift and its gradient. */
#define ROW (CARRIES_MASS ? FULL_ROW : DIM)
#define TRIANGLE (FULL_ROW * (FULL_ROW + 1) / 2)

#define SMOOTHING_WIDTH(on) (on)->constants[4]

#include "cell.h"
#include "chain.h"
#include "look_up.h"

/* This mirrors _ProblemInC in energy.py. */
typedef struct {
  int32_t cell_count, node_count, paths, steps, positive;
  const int32_t *dofmap, *origins;
  const int32_t *particles; /* Each cell has this many along each axis. */
  const int32_t *order;     /* Cells with equally many stand side by side in this list. */
  const double *const *images, *weights, *coefficients;
  double spacing[3], constants[9], reach[3];
  raster raster;
} problem;

/* The kernels see one point with the weight one. */
#define RUN(kernel, result, state)                                              \
  do {                                                                          \
    lanes unit_cell[3 * VERTICES] = {0};                                        \
    EACH(v_, VERTICES) EACH(i_, DIM) unit_cell[3 * v_ + i_] = ZERO + BIT(v_, i_); \
    kernel((lanes *)(result), (const lanes *)(state), on->constants, unit_cell); \
  } while (0)

/* Where a particle is, and how its neighbourhood deforms in a step: `_Place` of the forms. */
typedef struct {
  lanes x[DIM], F[DIM][DIM], change[DIM][DIM];
  lanes coefficients[COEFFICIENTS], slopes[COEFFICIENTS][DIM];
} place;

INLINE void look_up_coefficients(const problem *on, place *at) {
  if (COEFFICIENTS)
    look_up_layers(&on->raster, on->coefficients, COEFFICIENTS, at->x, at->coefficients, at->slopes);
}

#include "particle.h"

/* The coefficient of the kernels `cell_step` and `cell_metric`, and the result of the first. */
typedef struct {
  lanes u[DIM];
  place at;
} cell_state;

typedef struct {
  lanes terms[CELL_TERMS], x[DIM], u[DIM], F[DIM][DIM], change[DIM][DIM];
} cell_result;

/* The step from frame `f` to the next, at point q. */
INLINE cell_state state_at(const problem *on, const frame *f, const batch *sums, int q, double *hats) {
  cell_state w;
  double s[DIM];
  EACH(a, DIM) s[a] = DIGIT(q, SIDE, a) / (SIDE - 1.0);
  hats_at(s, hats);
  gradient_at(f, q, w.at.F);
  EACH(i, DIM) {
    lanes shift = mix(hats, VERTICES, &f->shift[0][i], DIM);
    w.at.x[i] = sums->origin[i] + s[i] * on->spacing[i] + shift;
    w.u[i] = mix(hats, VERTICES, &f[1].shift[0][i], DIM) - shift;
    EACH(a, DIM) w.at.change[i][a] = f[1].strain[a][line_of(q, a)][i] - f->strain[a][line_of(q, a)][i];
  }
  look_up_coefficients(on, &w.at);
  return w;
}

/* The terms that read no image. `size` is the cell's volume times K. */
INLINE void visit_step(const problem *on, frame *f, int path, double size, batch *sums) {
  lanes terms[CELL_TERMS + 1] = {0};
#if DIM == 2 && !USERS_TERMS
  UNROLLED
#endif
  for (int q = 0; q < POINTS; q++) {
    double hats[VERTICES];
    cell_state w = state_at(on, f, sums, q, hats);
    cell_result step = {0};
    RUN(cell_step, &step, &w);
    double weight = size * on->weights[path] * point_weight(q);
    EACH(n, CELL_TERMS) terms[n] += point_weight(q) * step.terms[n];
    EACH(i, DIM) EACH(a, DIM) {
      f[1].stress[a][line_of(q, a)][i] += weight * step.change[i][a];
      f->stress[a][line_of(q, a)][i] += weight * (step.F[i][a] - step.change[i][a]);
    }
    if (USERS_TERMS) EACH(i, DIM) EACH(v, VERTICES) {
      f[1].force[v][i] += hats[v] * weight * step.u[i];
      f->force[v][i] += hats[v] * weight * (step.x[i] - step.u[i]);
    }
  }
  EACH(n, CELL_TERMS) sums->parts[path * PARTS + IMAGE_TERMS + n] += size * terms[n];
}

/* A lattice, sheared so that no two particles share a coordinate. A plain one that is aligned with
   the pixels would see the same blend of four in every place, and miss half of the noise. */
INLINE void visit_particles(const problem *on, const workspace *in, const int32_t *along,
                            double volume, int curvature, batch *sums) {
  int counts[3] = {1, 1, 1}, index[3];
  double widths[3];
  EACH(a, DIM) counts[a] = along[a];
  EACH(a, 3) widths[a] = 1.0 / counts[a], volume *= widths[a];
  for (index[0] = 0; index[0] < counts[0]; index[0]++)
    for (index[1] = 0; index[1] < counts[1]; index[1]++)
      for (index[2] = 0; index[2] < counts[2]; index[2]++) {
        double plain[DIM], s[DIM];
        EACH(a, DIM) plain[a] = (index[a] + 0.5) * widths[a];
        EACH(a, DIM) {
          double shear = DIM == 2 ? (1 - 2 * a) * (plain[1 - a] - 0.5)
                                  : (plain[(a + 1) % DIM] - plain[(a + 2) % DIM]) / 2;
          s[a] = plain[a] + shear * widths[a];
        }
        visit_particle(on, in, s, volume, curvature, sums);
      }
}

/* Each cell's three Gauss-Newton densities: the source's two, and then the metric. */
static void store_curvature(const problem *on, const workspace *in, const batch *sums,
                            double volume, const int *cell, int filled, double *cells) {
  lanes metric[TRIANGLE] = {0};
  for (int p = 0; p < on->paths; p++)
    for (int k = 0; k < on->steps; k++)
      for (int v = 0; v < VERTICES; v++) {
        int q = 0, unit = SIDE - 1;
        EACH(a, DIM) q += unit * BIT(v, a), unit *= SIDE;
        double hats[VERTICES];
        cell_state w = state_at(on, in->frames + p * (on->steps + 1) + k, sums, q, hats);
        lanes entries[TRIANGLE] = {0};
        RUN(cell_metric, entries, &w);
        for (int n = 0; n < TRIANGLE; n++)
          metric[n] += on->weights[p] / (VERTICES * on->steps) * entries[n];
      }
  EACH(i, DIM) metric[i * (i + 3) / 2] += sums->inertia / (volume * on->steps * on->steps);
  for (int l = 0; l < filled; l++)
    for (int i = 0, n = 0; i < FULL_ROW; i++)
      for (int j = 0; j <= i; j++, n++) {
        cells[(3 * (int64_t)cell[l] + 2) * TRIANGLE + n] = metric[n][l];
        EACH(m, 2)
          cells[(3 * (int64_t)cell[l] + m) * TRIANGLE + n] =
              i < ROW ? sums->images[m][i % ROW][j % ROW][l] / volume : 0;
      }
}

/* The chain's t and r of every step, at the centre of each cell. */
static void store_rates(const problem *on, const workspace *in, batch *sums, const int *cell,
                        int filled, double *cells) {
  const double centre[3] = {0.5, 0.5, 0.5};
  for (int p = 0; p < on->paths; p++) {
    follow(on, in, p * (on->steps + 1), centre, sums);
    for (int l = 0; l < filled; l++)
      for (int k = 0; k < on->steps; k++) {
        const link *step = in->links + p * (on->steps + 1) + k + 1;
        double *pair = cells + 2 * (((int64_t)cell[l] * on->paths + p) * on->steps + k);
        pair[0] = step->t[l], pair[1] = step->r[l];
      }
  }
}

/* Where a frame begins in a nodal array. All paths share their first frame. */
INLINE int64_t place_of_frame(const problem *on, int frame) {
  int k = frame % (on->steps + 1), path = frame / (on->steps + 1);
  return (int64_t)(k ? path * on->steps + k : 0) * on->node_count * DIM;
}

INLINE int visit_cells(const problem *restrict on, const workspace *in, const double *shifts,
                       double *forces, double *parts, double *curvatures, int curvature,
                       double *rates) {
  const int K = on->steps, frames = on->paths * (K + 1);
  double rate[DIM], volume = 1;
  EACH(a, DIM) rate[a] = 1 / on->spacing[a], volume *= on->spacing[a];
  for (int start = 0, filled; start < on->cell_count; start += filled) {
    /* A batch's cells have equally many particles. It is filled up with copies of a cell, which
       count for nothing. */
    const int32_t *next = on->order + start, *counts = on->particles + DIM * *next;
    for (filled = 1; filled < LANES && start + filled < on->cell_count; filled++)
      if (memcmp(counts, on->particles + DIM * next[filled], DIM * sizeof *counts)) break;
    int cell[LANES];
    int32_t dofs[VERTICES][LANES];
    lanes batch_parts[on->paths * PARTS];
    memset(batch_parts, 0, sizeof batch_parts);
    batch sums;
    sums.parts = batch_parts, sums.least_volume = ZERO + 1, sums.inertia = ZERO;
    if (curvature) memset(sums.images, 0, sizeof sums.images);
    EACH(l, LANES) {
      cell[l] = next[l < filled ? l : 0];
      EACH(v, VERTICES) dofs[v][l] = DIM * on->dofmap[(int64_t)VERTICES * cell[l] + v];
      EACH(a, DIM) sums.origin[a][l] = on->origins[DIM * cell[l] + a] * on->spacing[a];
    }
    for (int f = 0; f < frames; f++) {
      const double *field = shifts + place_of_frame(on, f);
      EACH(v, VERTICES) EACH(i, DIM) in->frames[f].shift[v][i] = GATHERED(field + i, dofs[v]);
      if (any(deform(in->frames + f, rate) < 1e-10)) return 1;
    }
    if (GENERAL && rates) {
      store_rates(on, in, &sums, cell, filled, rates);
      continue;
    }
    visit_particles(on, in, counts, volume, curvature, &sums);
    if (any(sums.least_volume < 1e-10)) return 1;
    if (curvature) {
      store_curvature(on, in, &sums, volume, cell, filled, curvatures);
      continue;
    }
    for (int p = 0; p < on->paths; p++)
      for (int k = 0; CELL_TERMS && k < K; k++)
        visit_step(on, in->frames + p * (K + 1) + k, p, K * volume, &sums);
    for (int f = 0; f < frames; f++) {
      double *field = forces + place_of_frame(on, f);
      react(in->frames + f, rate);
      for (int l = 0; l < filled; l++)
        EACH(v, VERTICES) EACH(i, DIM) field[dofs[v][l] + i] += in->frames[f].force[v][i][l];
    }
    for (int n = 0; n < on->paths * PARTS; n++)
      for (int l = 0; l < filled; l++) parts[n] += batch_parts[n][l];
  }
  return 0;
}

/* Adds to `forces` and `parts`, or else fills `curvatures` or `rates`.
   Returns 1 at a fold, and 2 if it is out of memory. */
int assemble(const problem *shared, const double *shifts, double *forces, double *parts,
             double *curvatures, double *rates) {
  const problem on = *shared;
  const size_t frames = on.paths * (on.steps + 1);
  const size_t each = sizeof(frame) + sizeof(link) + sizeof(particle_state) + sizeof(sample);
  frame *memory = aligned_alloc(sizeof(lanes), frames * (each + (CHANNELS + 1) * sizeof(lanes)));
  if (!memory) return 2;
  workspace in = {.frames = memory, .links = (link *)(memory + frames)};
  in.states = (particle_state *)(in.links + frames);
  in.lasts = (sample *)(in.states + frames);
  in.weights = (lanes *)(in.lasts + frames);
  in.rho = in.weights + frames;
  int folded = curvatures ? visit_cells(&on, &in, shifts, forces, parts, curvatures, 1, 0)
                          : visit_cells(&on, &in, shifts, forces, parts, curvatures, 0, rates);
  free(memory);
  return folded;
}
