/* Find a point's cell and shape functions. This needs what shape.h does, and ON_MESH for an unstructured mesh. */

#include "shape.h"

/* This says where a point lies, or the nearest point inside if it lies outside. */
typedef struct {
  int64_t nodes[VERTICES];
  double s[DIM];         /* the coordinates in the cell */
  double rate[DIM][DIM]; /* d s / d X, which is zero in the directions in which X is outside */
  double beyond[DIM];    /* how far outside a grid X is */
} place;

#if ON_MESH
#include "mesh_search.h"
typedef mesh_search domain;

INLINE place place_of(const domain *mesh, const double *X, int *cell) {
  mesh_point found = find_point(mesh, *cell, X);
  place at = {0};
  *cell = found.cell;
  EACH(v, VERTICES) at.nodes[v] = mesh->cells[(int64_t)VERTICES * found.cell + v];
  EACH(a, DIM) at.s[a] = fmin(fmax(found.reference[a], 0), 1);
  EACH(a, DIM) EACH(b, DIM) at.rate[a][b] = found.rate[a][b];
  return at;
}
#else
typedef struct {
  double spacing[3];
  int32_t shape[3], periodic;
} domain;

INLINE place place_of(const domain *grid, const double *X, int *unused) {
  place at = {0};
  EACH(a, DIM) {
    int n = grid->shape[a], cells = grid->periodic ? n : n - 1;
    double x = X[a] / grid->spacing[a];
    if (grid->periodic) x -= n * floor(x / n);
    double inside = x < 0 ? 0 : x > cells ? cells : x;
    int cell = inside < cells ? (int)inside : cells - 1, next = cell + 1 < n ? cell + 1 : 0;
    at.s[a] = inside - cell;
    /* Rounding must not put a point of the boundary outside. */
    if (fabs(x - inside) < 1e-9) at.rate[a][a] = 1 / grid->spacing[a];
    else at.beyond[a] = (x - inside) * grid->spacing[a];
    EACH(v, VERTICES) at.nodes[v] = at.nodes[v] * n + (BIT(v, a) ? next : cell);
  }
  return at;
}
#endif
