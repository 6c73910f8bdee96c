/* Invert one cell's map. This is a part of mesh_search.h.

   `outside_by` returns about how many cells x lies beyond the facet that it names. If that is at
   most SLACK, it has filled in `found`. Unless it is `thorough`, it may miss a point of a very
   distorted cell. */

#define SLACK 1e-10

INLINE double largest(const double *beyond, int *facet) {
  double most = beyond[*facet = 0];
  EACH(f, FACETS) {
    *facet = beyond[f] > most ? f : *facet;
    most = beyond[f] > most ? beyond[f] : most;
  }
  return most;
}

#if SIMPLEX
INLINE double outside_by(const mesh_search *mesh, int cell, const double *x, int thorough,
                         mesh_point *found, int *facet) {
  const double *origin = mesh->maps + (int64_t)VERTICES * DIM * cell, *inverse = origin + DIM;
  double beyond[FACETS];
  found->cell = cell;
  EACH(a, DIM) {
    found->reference[a] = 0;
    EACH(i, DIM) found->reference[a] += (found->rate[a][i] = inverse[DIM * a + i]) * (x[i] - origin[i]);
  }
  EACH(v, VERTICES) beyond[v] = -hat(found->reference, v, -1);
  return largest(beyond, facet);
}

#elif DIM == 2
INLINE double cross(const double *a, const double *b) { return a[0] * b[1] - a[1] * b[0]; }

/* The map a + s b + t c + s t d gives a quadratic equation for t. */
INLINE double outside_by(const mesh_search *mesh, int cell, const double *x, int thorough,
                         mesh_point *found, int *facet) {
  const double *a = mesh->maps + (int64_t)8 * cell, *b = a + 2, *c = a + 4, *d = a + 6;
  double p[2] = {x[0] - a[0], x[1] - a[1]};
  double far[2] = {p[0] - b[0] - c[0] - d[0], p[1] - b[1] - c[1] - d[1]};
  double top[2] = {b[0] + d[0], b[1] + d[1]}, right[2] = {c[0] + d[0], c[1] + d[1]};
  double beyond[4] = {cross(c, p), cross(far, right), cross(p, b), cross(top, far)};
  double outside = largest(beyond, facet) / cross(b, c);
  if (outside > SLACK) return outside;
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
  return outside;
}

#else
/* Newton's method begins at the centre. Far outside the cell, the map need not be invertible. */
INLINE double outside_by(const mesh_search *mesh, int cell, const double *x, int thorough,
                         mesh_point *found, int *facet) {
  const double(*m)[3] = (const double(*)[3])mesh->maps + (int64_t)8 * cell;
  double s[3] = {0.5, 0.5, 0.5}, outside = 1;
  found->cell = cell;
  for (int round = 0; round < 12; round++) {
    double F[3][3], G[3][3], gap[3], beyond[6], moved = 0;
    EACH(i, 3) {
      double twist = m[3][i] + s[2] * m[7][i], rise = m[2][i] + s[2] * m[6][i];
      F[i][0] = m[1][i] + s[2] * m[5][i] + s[1] * twist;
      F[i][1] = rise + s[0] * twist;
      F[i][2] = m[4][i] + s[1] * m[6][i] + s[0] * (m[5][i] + s[1] * m[7][i]);
      gap[i] = x[i] - m[0][i] - (s[0] * F[i][0] + s[1] * rise + s[2] * m[4][i]);
    }
    double volume = cofactors(F, G);
    if (volume <= 0) break;
    EACH(a, 3) {
      double step = 0;
      EACH(i, 3) step += (found->rate[a][i] = G[i][a] * (1 / volume)) * gap[i];
      found->reference[a] = s[a] += step;
      beyond[2 * a] = -s[a], beyond[2 * a + 1] = s[a] - 1;
      s[a] = s[a] < -0.1 ? -0.1 : s[a] > 1.1 ? 1.1 : s[a];
      moved += step * step;
    }
    outside = largest(beyond, facet);
    if (moved < 1e-14) return outside;
    if (thorough ? round > 1 && outside > 0.2 : outside > 0.2 * moved + SLACK) break;
  }
  return outside > 1e-3 ? outside : 1e-3;
}
#endif
