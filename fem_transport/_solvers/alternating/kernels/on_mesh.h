/* Point location on an unstructured mesh. Mirrors MeshLocator in locators.py. */

#include "mesh_search.h"

typedef struct {
  const mesh_search *mesh;
  const int32_t *cells;  /* each local cell's number in the mesh */
  const int32_t *window; /* each mesh node's place in the window, or -1 */
} locator;

typedef struct {
  int cell[LANES]; /* the cell itself, and then the last one found, as a guess for the next point */
} places;

/* Place the cells, or with `low` their pieces. */
INLINE void place_cells(const locator *on, const int *cell, const lanes *low, double size,
                        places *at, lanes *coordinates) {
  for (int l = 0; l < LANES; l++) {
    at->cell[l] = on->cells[cell[l]];
    EACH(v, VERTICES) EACH(i, DIM) coordinates[3 * v + i][l] = vertex_of(on->mesh, at->cell[l], v)[i];
  }
  if (low) EACH(i, DIM) narrow(coordinates + i, 3, low, size);
}

/* Find x + u, for x at `reference` in each cell. Returns whether a point left the window. */
INLINE lane_bits locate(const locator *on, places *at, const lanes *coordinates,
                        const double *reference, const lanes *u, location *found) {
  lane_bits missed = {0};
  lanes x[DIM];
  EACH(i, DIM) x[i] = u[i];
  EACH(v, VERTICES) EACH(i, DIM) x[i] += hat(reference, v, -1) * coordinates[3 * v + i];
  for (int l = 0; l < LANES; l++) {
    double target[DIM];
    EACH(i, DIM) target[i] = x[i][l];
    mesh_point point = find_point(on->mesh, at->cell[l], target);
    at->cell[l] = point.cell;
    found->first[l] = VERTICES * point.cell;
    if (SCALARS) EACH(v, VERTICES) missed[l] |= on->window[on->mesh->cells[found->first[l] + v]] < 0;
    EACH(i, DIM) found->reference[i][l] = point.reference[i];
    EACH(i, DIM) EACH(k, DIM) found->rate[i][k][l] = point.rate[i][k];
  }
  return missed;
}

/* Where in the window a vertex of the cell found in lane l lies. */
INLINE int64_t window_node(const locator *on, const location *found, int vertex, int l) {
  int node = on->window[on->mesh->cells[found->first[l] + vertex]];
  return node < 0 ? 0 : node;
}
