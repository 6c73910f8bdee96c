/* Assemble one form over a rank's cells: gather, pull back, run FFCx's kernel, scatter, push.

   It holds no part of the energy. build.py defines the cell's DIM and SIMPLEX, its rule's POINTS
   and their REFERENCE coordinates, CHANNELS, COEFFICIENTS, ON_MESH and the fields of a StepForm
   (NODAL, PUSHED, SCALARS, SQUARED, SURVEY, or MATRIX), and appends the kernel. */

#include "lanes.h"
#include "shape.h"

#define SURVEYED 3 /* numbers a cell: its energy, reach and doubt */
#define ENTRIES \
  (MATRIX ? VERTICES * DIM * VERTICES * DIM : VERTICES * NODAL + POINTS * PUSHED + SCALARS)

/* Where the images of one quadrature point lie. */
typedef struct {
  int32_t first[LANES]; /* names the cell to window_node */
  lanes reference[DIM]; /* the place in it */
  lanes rate[DIM][DIM]; /* d reference / d x */
} location;

/* The forms' coefficient on one cell. */
typedef struct {
  lanes u[VERTICES][DIM], before[VERTICES][CHANNELS];
  lanes pulled[POINTS][CHANNELS], slope[POINTS][CHANNELS][DIM];
  lanes direction[VERTICES][DIM], coefficients[VERTICES][COEFFICIENTS];
} state;

#if SIMPLEX
#include "simplex.h"
#else
#include "box.h"
#endif
#if ON_MESH
#include "on_mesh.h"
#else
#include "on_grid.h"
#endif

INLINE void kernel(lanes *restrict A, const lanes *restrict w, const double *restrict c,
                   const lanes *restrict coordinate_dofs);

/* The transpose of the pull-back of values. */
INLINE void push(const locator *domain, const location *found, lanes value, double *window) {
  lanes shares[VERTICES];
  EACH(v, VERTICES) {
    lanes weight = weight_of(found, v);
    shares[v] = SQUARED ? value * weight * weight : value * weight;
  }
  for (int l = 0; l < LANES; l++)
    EACH(v, VERTICES) window[PUSHED * window_node(domain, found, v, l)] += shares[v][l];
}

INLINE lanes gather(const double *field, int width, const int32_t *const *dofs, int vertex) {
  lanes values = ZERO;
  EACH(l, LANES) values[l] = field[(int64_t)width * dofs[l][vertex]];
  return values;
}

/* Integrates over the listed cells, with each side cut into `pieces`. Adds to `nodal` and `pushed`.
   `sums` gets the scalars, then whether the window was too small. */
void assemble(int cell_count, int pieces, const int32_t *cells, const locator *shared_domain,
              const int32_t *dofmap, const double *restrict constants,
              const double *restrict coefficients, const double *restrict u,
              const double *restrict before, const double *restrict window,
              const double *restrict direction, double *restrict nodal, double *restrict pushed,
              double *restrict sums) {
  const locator domain = *shared_domain;
  const double size = 1.0 / pieces;
  lanes totals[SCALARS + 1] = {0};
  lane_bits missed = {0};
  int next = 0, piece[DIM] = {0};
  while (next < cell_count) {
    /* The last batch is filled up with copies of a cell, which count for nothing. */
    int cell[LANES], filled = 0;
    const int32_t *dofs[LANES];
    lanes counts, low[PIECE];
    EACH(l, LANES) {
      int real = next < cell_count, axis = 0;
      cell[l] = cells[real ? next : 0];
      dofs[l] = dofmap + (int64_t)VERTICES * cell[l];
      counts[l] = real;
      filled += real;
      if (pieces > 1) {
        EACH(i, DIM) low[i][l] = size * piece[i];
        while (axis < DIM && ++piece[axis] == pieces) piece[axis++] = 0;
      }
      next += pieces == 1 || axis == DIM;
    }
    if (pieces > 1) cut(low, size);

    state w;
    places at;
    location found[POINTS];
    lanes coordinates[3 * VERTICES] = {0}, A[ENTRIES] = {0};
    place_cells(&domain, cell, pieces > 1 ? low : 0, size, &at, coordinates);
    EACH(v, VERTICES) {
      EACH(i, DIM) w.u[v][i] = gather(u + i, DIM, dofs, v);
      if (READS_IMAGES) EACH(c, CHANNELS) w.before[v][c] = gather(before + c, CHANNELS, dofs, v);
      if (READS_DIRECTION) EACH(i, DIM) w.direction[v][i] = gather(direction + i, DIM, dofs, v);
      EACH(c, COEFFICIENTS) w.coefficients[v][c] = gather(coefficients + c, COEFFICIENTS, dofs, v);
    }
    if (pieces > 1) {
      EACH(i, DIM) narrow(&w.u[0][i], DIM, low, size);
      if (READS_IMAGES) EACH(c, CHANNELS) narrow(&w.before[0][c], CHANNELS, low, size);
      if (READS_DIRECTION) EACH(i, DIM) narrow(&w.direction[0][i], DIM, low, size);
      EACH(c, COEFFICIENTS) narrow(&w.coefficients[0][c], COEFFICIENTS, low, size);
    }
    /* Three loops, as each waits for the results of the one before. */
    lanes corners[POINTS][CHANNELS][VERTICES];
    for (int q = 0; READS_IMAGES && q < POINTS; q++) {
      const double *reference = REFERENCE[q];
      lanes shift[DIM] = {0};
      EACH(v, VERTICES) EACH(i, DIM) shift[i] += hat(reference, v, -1) * w.u[v][i];
      missed |= locate(&domain, &at, coordinates, reference, shift, found + q);
    }
    for (int q = 0; READS_IMAGES && q < POINTS; q++)
      EACH(l, LANES) EACH(v, VERTICES) EACH(c, CHANNELS)
        ((volatile double *)corners[q][c])[LANES * v + l] = window[CHANNELS * window_node(&domain, found + q, v, l) + c];
    for (int q = 0; READS_IMAGES && q < POINTS; q++)
      EACH(c, CHANNELS) pull_back(found + q, corners[q][c], &w.pulled[q][c], w.slope[q][c]);

    kernel(A, (const lanes *)&w, constants, coordinates);

    if (pieces > 1) {
      const int row = VERTICES * DIM;
      EACH(i, NODAL) widen(A + i, NODAL, low, size);
      for (int k = 0; MATRIX && k < row * DIM; k++) widen(A + k / DIM * row + k % DIM, DIM, low, size);
      for (int k = 0; MATRIX && k < row * DIM; k++) widen(A + k, row * DIM, low, size);
    }
    const lanes *at_points = A + VERTICES * NODAL, *scalars = at_points + POINTS * PUSHED;
    for (int l = 0; l < filled; l++) {
      for (int k = 0; MATRIX && k < ENTRIES; k++) nodal[(int64_t)ENTRIES * cell[l] + k] += A[k][l];
      EACH(v, VERTICES) EACH(i, NODAL) nodal[(int64_t)NODAL * dofs[l][v] + i] += A[NODAL * v + i][l];
    }
    if (SURVEY && nodal) {
      lanes reach, doubt;
      survey(coordinates, &w, found, &reach, &doubt);
      for (int l = 0; l < filled; l++) {
        double *row = nodal + (int64_t)SURVEYED * cell[l];
        EACH(k, SCALARS) row[0] += scalars[k][l];
        if (reach[l] > row[1]) row[1] = reach[l];
        row[2] += doubt[l];
      }
    }
    for (int q = 0; q < POINTS; q++)
      EACH(c, PUSHED) push(&domain, found + q, counts * at_points[PUSHED * q + c], pushed + c);
    EACH(k, SCALARS) totals[k] += counts * scalars[k];
  }
  totals[SCALARS] = choose(missed != 0, ZERO + 1, ZERO);
  EACH(k, SCALARS + 1) EACH(l, LANES) sums[k] += totals[k][l];
}

/* Unrolled, the kernel for a hexahedron's matrix takes far longer to compile than to run. */
#if MATRIX && ON_MESH && VERTICES == 8
#undef UNROLLED
#define UNROLLED
#endif
