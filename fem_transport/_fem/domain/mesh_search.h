/* Locate points in an unstructured mesh. The struct mirrors MeshSearch in Python. */

#include "shape.h"

#define FACETS (SIMPLEX ? DIM + 1 : 2 * DIM)
#define FACET_VERTICES (SIMPLEX ? DIM : VERTICES / 2)
#define LONGEST_WALK 16

typedef struct {
  const int32_t *starts, *members;
} bin_lists;

typedef struct {
  const double *points, *maps;
  const int32_t *cells;  /* vertices in DOLFINx's order */
  const int32_t *across; /* the cell beyond each facet, or -1 */
  const int32_t *walls;  /* boundary facets: a cell, and its vertices around the facet */
  bin_lists cell_bins, wall_bins; /* those that may reach into each bin */
  double corner[3], bins_per_length[3];
  int32_t bins[3];
} mesh_search;

typedef struct {
  int32_t cell;
  double reference[DIM], rate[DIM][DIM]; /* rate: d reference / d x */
} mesh_point;

INLINE int bin_along(const mesh_search *mesh, int axis, double x) {
  double place = (x - mesh->corner[axis]) * mesh->bins_per_length[axis], last = mesh->bins[axis] - 1;
  return place > 0 ? (place < last ? place : last) : 0;
}

#include "mesh_cells.h"
#include "mesh_walls.h"

/* Go from cell to cell towards x. Give up at a wall, or if x is more than `far` cells away. */
INLINE int walked(const mesh_search *mesh, int cell, const double *x, double far, mesh_point *found) {
  for (int step = 0; step < LONGEST_WALK && cell >= 0; step++) {
    int facet;
    double outside = outside_by(mesh, cell, x, 0, found, &facet);
    if (outside <= SLACK) return 1;
    if (outside > far) break;
    cell = mesh->across[(int64_t)FACETS * cell + facet];
  }
  return 0;
}

/* A walk stops at the first hole, so only the cells of the bin can tell that x is outside. */
static mesh_point find_by_bins(const mesh_search *mesh, int guess, const double *x) {
  mesh_point found;
  int bin = 0, facet;
  EACH(i, DIM) bin = bin * mesh->bins[i] + bin_along(mesh, i, x[i]);
  const int32_t *cell = mesh->cell_bins.members + mesh->cell_bins.starts[bin];
  const int32_t *end = mesh->cell_bins.members + mesh->cell_bins.starts[bin + 1];
  if (cell < end && walked(mesh, *cell, x, 1e300, &found)) return found;
  for (; cell < end; cell++)
    if (outside_by(mesh, *cell, x, 1, &found, &facet) <= SLACK) return found;
  return nearest_on_wall(mesh, guess, x);
}

/* Return where x lies, or else the nearest point of the boundary. */
static mesh_point find_point(const mesh_search *mesh, int guess, const double *x) {
  mesh_point found;
  return walked(mesh, guess, x, 2, &found) ? found : find_by_bins(mesh, guess, x);
}
