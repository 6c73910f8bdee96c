/* What depends on the cell's shape, for quadrilaterals and hexahedra. simplex.h is its counterpart.

   A multilinear function is multilinear on each piece of a cell, so a piece is a cell. */

#define PIECE DIM /* numbers that describe a piece */

/* A piece of a box needs nothing but its lowest corner. */
INLINE void cut(lanes *low, double size) {}

/* From values at a cell's vertices to those at its piece's, which spans `low` to `low + size`. */
static void narrow(lanes *values, int stride, const lanes *low, double size) {
  EACH(i, DIM) EACH(v, VERTICES) if (!BIT(v, i)) {
    lanes *a = values + stride * v, *b = a + (stride << i), rise = *b - *a;
    *a += low[i] * rise;
    *b = *a + size * rise;
  }
}

/* The transpose of `narrow`. */
static void widen(lanes *values, int stride, const lanes *low, double size) {
  EACH(i, DIM) EACH(v, VERTICES) if (!BIT(v, i)) {
    lanes *a = values + stride * v, *b = a + (stride << i), sum = *a + *b;
    *b = low[i] * sum + size * *b;
    *a = sum - *b;
  }
}

/* A vertex's shape function at the points found. */
INLINE lanes weight_of(const location *found, int vertex) {
  lanes weight = ZERO + 1;
  EACH(i, DIM) weight *= BIT(vertex, i) ? found->reference[i] : 1 - found->reference[i];
  return weight;
}

/* Interpolate between a cell's corners, with the gradient, one axis at a time. */
INLINE void pull_back(const location *found, const lanes *corners, lanes *value, lanes *slope) {
  lanes values[VERTICES], rises[DIM][VERTICES];
  EACH(v, VERTICES) values[v] = corners[v];
  EACH(i, DIM) EACH(v, VERTICES >> (i + 1)) {
    lanes t = found->reference[i];
    rises[i][v] = values[2 * v + 1] - values[2 * v];
    values[v] = values[2 * v] + t * rises[i][v];
    EACH(k, i) rises[k][v] = rises[k][2 * v] + t * (rises[k][2 * v + 1] - rises[k][2 * v]);
  }
  *value = values[0];
  EACH(k, DIM) {
    slope[k] = ZERO;
    EACH(i, DIM) slope[k] += rises[i][0] * found->rate[i][k];
  }
}

/* How well the points of a deformed piece see it. `reach` is the most cells of the later image
   that a side spans. `doubt` is one if J may be negative between the points. */
static void survey(const lanes *coordinates, const state *w, const location *found, lanes *reach,
                   lanes *doubt) {
  lanes J[POINTS];
  *reach = *doubt = ZERO;
  EACH(q, POINTS) {
    lanes side[3][3] = {0};
    EACH(a, DIM) EACH(v, VERTICES) {
      double rate = hat(REFERENCE[q], v, a);
      if (rate) EACH(i, DIM) side[a][i] += rate * (coordinates[3 * v + i] + w->u[v][i]);
    }
    EACH(a, DIM) {
      lanes square = ZERO;
      EACH(k, DIM) {
        lanes span = ZERO;
        EACH(i, DIM) span += found[q].rate[k][i] * side[a][i];
        square += span * span;
      }
      *reach = lanes_max(*reach, square);
    }
    J[q] = ZERO;
    EACH(i, 3) J[q] += side[2][i] * (side[0][(i + 1) % 3] * side[1][(i + 2) % 3] -
                                     side[0][(i + 2) % 3] * side[1][(i + 1) % 3]);
  }
  EACH(l, LANES) (*reach)[l] = sqrt((*reach)[l]);
  /* In the plane J is least at a vertex. In space it is quadratic along each axis, and no less
     than its least coefficient in Bernstein's basis. */
  if (DIM == 2) return;
  for (int stride = 1; stride < POINTS; stride *= 3)
    for (int q = 0; q < POINTS; q++)
      if (q / stride % 3 == 1) J[q] = 2 * J[q] - (J[q - stride] + J[q + stride]) / 2;
  for (int q = 0; q < POINTS; q++) *doubt = choose(J[q] > 0, *doubt, ZERO + 1);
}
