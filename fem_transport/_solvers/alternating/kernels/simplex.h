/* What depends on the cell's shape, for triangles and tetrahedra. box.h is its counterpart. */

#define PIECE (VERTICES * VERTICES) /* numbers that describe a piece */

/* Replace `low`, a corner in the lattice of the unit cube, by the shares that the cell's vertices
   have in a piece's. Each small cube gives its simplex y1 >= y2 >= y3, and sorting the coordinates
   folds all those into the large one, which they fill (Freudenthal's subdivision). */
INLINE void cut(lanes *low, double size) {
  lanes corner[DIM];
  EACH(i, DIM) corner[i] = low[i];
  EACH(v, VERTICES) {
    lanes y[DIM + 2] = {ZERO + 1};
    EACH(i, DIM) y[i + 1] = corner[i] + size * (i < v);
    EACH(pass, DIM - 1) EACH(i, DIM - 1 - pass) {
      lanes larger = lanes_max(y[i + 1], y[i + 2]);
      y[i + 2] = lanes_min(y[i + 1], y[i + 2]), y[i + 1] = larger;
    }
    EACH(w, VERTICES) low[VERTICES * v + w] = y[w] - y[w + 1];
  }
}

/* From values at a cell's vertices to those at its piece's. */
static void narrow(lanes *values, int stride, const lanes *shares, double size) {
  lanes sums[VERTICES] = {0};
  EACH(v, VERTICES) EACH(w, VERTICES) sums[v] += shares[VERTICES * v + w] * values[stride * w];
  EACH(v, VERTICES) values[stride * v] = sums[v];
}

/* The transpose of `narrow`. */
static void widen(lanes *values, int stride, const lanes *shares, double size) {
  lanes sums[VERTICES] = {0};
  EACH(v, VERTICES) EACH(w, VERTICES) sums[w] += shares[VERTICES * v + w] * values[stride * v];
  EACH(v, VERTICES) values[stride * v] = sums[v];
}

/* A vertex's shape function at the points found. */
INLINE lanes weight_of(const location *found, int vertex) {
  lanes rest = ZERO + 1;
  EACH(i, DIM) rest -= found->reference[i];
  return vertex ? found->reference[vertex - 1] : rest;
}

/* Interpolate between a cell's corners, with the gradient. */
INLINE void pull_back(const location *found, const lanes *corners, lanes *value, lanes *slope) {
  *value = corners[0];
  EACH(k, DIM) slope[k] = ZERO;
  EACH(i, DIM) {
    lanes rise = corners[i + 1] - corners[0];
    *value += found->reference[i] * rise;
    EACH(k, DIM) slope[k] += rise * found->rate[i][k];
  }
}

/* How well the points of a deformed piece see it. `reach` is the most by which a shape function of
   the later image could change along an edge. J is constant, so there is no `doubt` of it. */
static void survey(const lanes *coordinates, const state *w, const location *found, lanes *reach,
                   lanes *doubt) {
  *reach = *doubt = ZERO;
  EACH(a, VERTICES) EACH(b, a) {
    lanes edge[DIM];
    EACH(i, DIM) edge[i] = coordinates[3 * a + i] - coordinates[3 * b + i] + w->u[a][i] - w->u[b][i];
    for (int q = 0; q < POINTS; q++) {
      lanes sum = ZERO;
      EACH(k, DIM) {
        lanes span = ZERO;
        EACH(i, DIM) span += found[q].rate[k][i] * edge[i];
        *reach = lanes_max(*reach, lanes_fabs(span));
        sum += span;
      }
      *reach = lanes_max(*reach, lanes_fabs(sum));
    }
  }
}
