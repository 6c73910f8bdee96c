/* Pieces of cells. A multilinear function is multilinear on each piece, so a piece is a cell. */

#define SURVEYED 3 /* numbers a cell: its energy, reach and doubt */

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

/* How well the points of a deformed piece see it. `reach` is the most cells of the later image
   that a side spans. `doubt` is one if J may be negative between the points. */
static void survey(const lanes *coordinates, const state *w, const location *found, lanes *reach,
                   lanes *doubt) {
  lanes J[POINTS];
  *reach = *doubt = ZERO;
  EACH(q, POINTS) {
    lanes side[3][3] = {0};
    EACH(a, DIM) EACH(v, VERTICES) {
      double reference[3] = REFERENCE(q);
      reference[a] = BIT(v, a);
      double rate = (2 * BIT(v, a) - 1) * hat(v, reference);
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
