/* Find the point of a mesh's boundary that is nearest to x. When x moves, that point moves only
   along the wall. This is a part of mesh_search.h. */

typedef struct {
  mesh_point point;
  double square; /* of its distance */
} nearest;

INLINE double dot(const double *a, const double *b) {
  double sum = 0;
  EACH(i, DIM) sum += a[i] * b[i];
  return sum;
}

INLINE const double *vertex_of(const mesh_search *mesh, int cell, int vertex) {
  return mesh->points + (int64_t)DIM * mesh->cells[(int64_t)VERTICES * cell + vertex];
}

INLINE void try_edge(const mesh_search *mesh, int cell, int from, int to, const double *x,
                     nearest *best) {
  const double *a = vertex_of(mesh, cell, from), *b = vertex_of(mesh, cell, to);
  double edge[DIM], gap[DIM];
  EACH(i, DIM) edge[i] = b[i] - a[i], gap[i] = x[i] - a[i];
  double inverse = 1 / dot(edge, edge), line = dot(gap, edge) * inverse;
  double s = line < 0 ? 0 : line > 1 ? 1 : line;
  EACH(i, DIM) gap[i] -= s * edge[i];
  if (dot(gap, gap) >= best->square) return;
  best->square = dot(gap, gap), best->point.cell = cell;
  EACH(i, DIM) {
    int run = CORNER(to, i) - CORNER(from, i);
    best->point.reference[i] = CORNER(from, i) + s * run;
    EACH(k, DIM) best->point.rate[i][k] = s == line ? run * edge[k] * inverse : 0;
  }
}

/* Project x onto the face a + s b + t c + s t d by Gauss and Newton's method, and tell whether it
   lands inside. A triangle has no d, and needs one step. */
INLINE int try_face(const mesh_search *mesh, int cell, const int32_t *around, const double *x,
                    nearest *best) {
  const int ends[2] = {around[1], around[FACET_VERTICES - 1]};
  const double *a = vertex_of(mesh, cell, around[0]);
  double b[DIM], c[DIM], d[DIM], gap[DIM], rate[2][DIM], s = 0.5, t = 0.5;
  EACH(i, DIM) {
    b[i] = vertex_of(mesh, cell, ends[0])[i] - a[i], c[i] = vertex_of(mesh, cell, ends[1])[i] - a[i];
    d[i] = SIMPLEX ? 0 : vertex_of(mesh, cell, around[2])[i] - a[i] - b[i] - c[i];
  }
  for (int round = 0; round < (SIMPLEX ? 1 : 12); round++) {
    double p[DIM], q[DIM];
    s = s < 0 ? 0 : s > 1 ? 1 : s, t = t < 0 ? 0 : t > 1 ? 1 : t;
    EACH(i, DIM) {
      p[i] = b[i] + t * d[i], q[i] = c[i] + s * d[i];
      gap[i] = x[i] - a[i] - s * p[i] - t * c[i];
    }
    double pp = dot(p, p), pq = dot(p, q), qq = dot(q, q), inverse = 1 / (pp * qq - pq * pq);
    EACH(i, DIM) {
      rate[0][i] = (qq * p[i] - pq * q[i]) * inverse;
      rate[1][i] = (pp * q[i] - pq * p[i]) * inverse;
    }
    double ds = dot(rate[0], gap), dt = dot(rate[1], gap);
    s += ds, t += dt;
    if (ds * ds + dt * dt < 1e-20 || (round && (fabs(s - 0.5) > 0.6 || fabs(t - 0.5) > 0.6))) break;
  }
  if (s < 0 || t < 0 || (SIMPLEX ? s + t > 1 : s > 1 || t > 1)) return 0;
  EACH(i, DIM) gap[i] = x[i] - a[i] - s * b[i] - t * c[i] - s * t * d[i];
  if (dot(gap, gap) >= best->square) return 1;
  best->square = dot(gap, gap), best->point.cell = cell;
  EACH(i, DIM) {
    int start = CORNER(around[0], i), run[2] = {CORNER(ends[0], i) - start, CORNER(ends[1], i) - start};
    best->point.reference[i] = start + s * run[0] + t * run[1];
    EACH(k, DIM) best->point.rate[i][k] = run[0] * rate[0][k] + run[1] * rate[1][k];
  }
  return 1;
}

static void try_bin(const mesh_search *mesh, int bin, const double *x, nearest *best) {
  for (int k = mesh->wall_bins.starts[bin]; k < mesh->wall_bins.starts[bin + 1]; k++) {
    const int32_t *wall = mesh->walls + (1 + FACET_VERTICES) * mesh->wall_bins.members[k];
    if (DIM == 3 && try_face(mesh, wall[0], wall + 1, x, best)) continue;
    for (int e = 0; e < (DIM == 2 ? 1 : FACET_VERTICES); e++)
      try_edge(mesh, wall[0], wall[1 + e], wall[1 + (e + 1) % FACET_VERTICES], x, best);
  }
}

/* Search the bins in a growing box around x, until no wall outside it can be nearer. */
static mesh_point nearest_on_wall(const mesh_search *mesh, int guess, const double *x) {
  nearest best = {{guess}, 1e300};
  int low[3] = {0}, high[3] = {0}, seen_low[3] = {0}, seen_high[3] = {-1, -1, -1};
  double radius = 0;
  for (int round = 0; round < 64 && best.square > radius * radius; round++) {
    if (round) radius = best.square < 1e300 ? 1.001 * sqrt(best.square) : 2 * radius + 1 / mesh->bins_per_length[0];
    EACH(i, DIM) low[i] = bin_along(mesh, i, x[i] - radius), high[i] = bin_along(mesh, i, x[i] + radius);
    int at[3];
    for (at[0] = low[0]; at[0] <= high[0]; at[0]++)
      for (at[1] = low[1]; at[1] <= high[1]; at[1]++)
        for (at[2] = low[2]; at[2] <= high[2]; at[2]++) {
          int bin = 0, seen = 1;
          EACH(i, DIM) bin = bin * mesh->bins[i] + at[i];
          if (mesh->wall_bins.starts[bin] == mesh->wall_bins.starts[bin + 1]) continue;
          double square = 0;
          EACH(i, DIM) {
            seen &= seen_low[i] <= at[i] && at[i] <= seen_high[i];
            double side = 1 / mesh->bins_per_length[i];
            double gap = fabs(x[i] - mesh->corner[i] - (at[i] + 0.5) * side) - side / 2;
            square += gap > 0 ? gap * gap : 0;
          }
          if (!seen && square < best.square) try_bin(mesh, bin, x, &best);
        }
    EACH(i, DIM) seen_low[i] = low[i], seen_high[i] = high[i];
  }
  return best.point;
}
