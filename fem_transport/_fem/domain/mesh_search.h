/* Locate points in a mesh of convex quadrilaterals. The struct mirrors MeshSearch in Python. */

#include <math.h>
#include <stdint.h>

typedef struct {
  const double *points;
  const int32_t *cells;                 /* vertices in DOLFINx's order */
  const int32_t *bin_starts, *bin_cells; /* the cells that may reach into each bin */
  const int32_t *walls;                 /* boundary edges: a cell and two of its vertices */
  double corner[2], bins_per_length[2];
  int32_t bins[2], wall_count;
} mesh_search;

typedef struct {
  int32_t cell;
  double reference[2], rate[2][2]; /* rate: d reference / d x */
} mesh_point;

static inline double cross(const double *a, const double *b) { return a[0] * b[1] - a[1] * b[0]; }

/* Invert the cell's map a + s b + t c + s t d, which is a quadratic equation for t. */
static inline __attribute__((always_inline)) int
found_in_cell(const mesh_search *mesh, int cell, const double *x, mesh_point *found) {
  const int32_t *vertices = mesh->cells + 4 * cell;
  double p[2], b[2], c[2], d[2];
  for (int i = 0; i < 2; i++) {
    double a = mesh->points[2 * vertices[0] + i];
    p[i] = x[i] - a;
    b[i] = mesh->points[2 * vertices[1] + i] - a;
    c[i] = mesh->points[2 * vertices[2] + i] - a;
    d[i] = mesh->points[2 * vertices[3] + i] - a - b[i] - c[i];
  }
  double far[2] = {p[0] - b[0] - c[0] - d[0], p[1] - b[1] - c[1] - d[1]};
  double top[2] = {b[0] + d[0], b[1] + d[1]}, right[2] = {c[0] + d[0], c[1] + d[1]};
  double slack = -1e-10 * cross(b, c);
  if (cross(b, p) < slack || cross(p, c) < slack || cross(far, top) < slack ||
      cross(right, far) < slack)
    return 0;
  double linear = cross(p, d) + cross(b, c), constant = cross(b, p);
  double jacobian = sqrt(fabs(linear * linear - 4 * cross(c, d) * constant));
  double t = 2 * constant / (linear + jacobian);
  double along[2] = {b[0] + t * d[0], b[1] + t * d[1]};
  double s = ((p[0] - t * c[0]) * along[0] + (p[1] - t * c[1]) * along[1]) /
             (along[0] * along[0] + along[1] * along[1]);
  double inverse = 1 / jacobian;
  *found = (mesh_point){cell,
                        {s, t},
                        {{(c[1] + s * d[1]) * inverse, -(c[0] + s * d[0]) * inverse},
                         {-along[1] * inverse, along[0] * inverse}}};
  return 1;
}

/* Return the nearest point of the boundary. When x moves, that point moves only along the wall. */
static mesh_point nearest_on_wall(const mesh_search *mesh, const double *x) {
  mesh_point found = {0};
  double least = 1e300;
  for (const int32_t *wall = mesh->walls; wall < mesh->walls + 3 * mesh->wall_count; wall += 3) {
    const double *a = mesh->points + 2 * mesh->cells[4 * wall[0] + wall[1]];
    const double *b = mesh->points + 2 * mesh->cells[4 * wall[0] + wall[2]];
    double edge[2] = {b[0] - a[0], b[1] - a[1]}, p[2] = {x[0] - a[0], x[1] - a[1]};
    double inverse = 1 / (edge[0] * edge[0] + edge[1] * edge[1]);
    double line = (p[0] * edge[0] + p[1] * edge[1]) * inverse;
    double s = line < 0 ? 0 : line > 1 ? 1 : line;
    double gap[2] = {p[0] - s * edge[0], p[1] - s * edge[1]};
    double distance = gap[0] * gap[0] + gap[1] * gap[1];
    if (distance >= least) continue;
    least = distance;
    found.cell = wall[0];
    for (int i = 0; i < 2; i++) {
      int start = wall[1] >> i & 1, run = (wall[2] >> i & 1) - start;
      found.reference[i] = start + s * run;
      for (int k = 0; k < 2; k++) found.rate[i][k] = s == line ? run * edge[k] * inverse : 0;
    }
  }
  return found;
}

/* Search by bins, because a walk from cell to cell would stop at the first hole. */
static mesh_point find_point(const mesh_search *mesh, int guess, const double *x) {
  mesh_point found;
  if (found_in_cell(mesh, guess, x, &found)) return found;
  int bin = 0;
  for (int i = 0; i < 2; i++) {
    double place = (x[i] - mesh->corner[i]) * mesh->bins_per_length[i], last = mesh->bins[i] - 1;
    bin = bin * mesh->bins[i] + (int)(place > 0 ? (place < last ? place : last) : 0);
  }
  for (int k = mesh->bin_starts[bin]; k < mesh->bin_starts[bin + 1]; k++)
    if (found_in_cell(mesh, mesh->bin_cells[k], x, &found)) return found;
  return nearest_on_wall(mesh, x);
}
