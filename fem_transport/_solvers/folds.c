/* Bend a step of a descent away from folds, in one frame of a lattice. folds.py defines DIM. */
#include <stdlib.h>

#include "lanes.h"

#define VERTICES (1 << DIM)
#define BIT(vertex, axis) ((vertex) >> (axis) & 1)
#define VISITS 60 /* A cell that has been widened this often will not open. */

typedef double places[VERTICES][DIM];

/* The volume at a corner of a cell, and its derivatives by the edges that meet there. */
INLINE double corner(places shift, int v, const double *rate, double G[DIM][DIM]) {
  double F[DIM][DIM], volume = 0;
  EACH(a, DIM) EACH(i, DIM)
    F[i][a] = (i == a) + (shift[v | 1 << a][i] - shift[v & ~(1 << a)][i]) * rate[a];
  EACH(i, DIM) EACH(a, DIM) {
    int j = (i + 1) % DIM, k = (i + 2) % DIM, b = (a + 1) % DIM, c = (a + 2) % DIM;
    G[i][a] = DIM == 3 ? F[j][b] * F[k][c] - F[j][c] * F[k][b] : i == a ? F[j][b] : -F[j][b];
  }
  EACH(a, DIM) volume += F[0][a] * G[0][a];
  return volume;
}

/* Move the corner and its neighbours by the least amount that adds `gain` to its volume. */
INLINE void widen(const int32_t *nodes, int v, const double *rate, const bool *movable,
                  double G[DIM][DIM], double gain, double *step) {
  double slope[DIM + 1][DIM] = {0}, square = 1e-300;
  int64_t moved[DIM + 1] = {[DIM] = nodes[v]};
  EACH(a, DIM) {
    moved[a] = nodes[v ^ 1 << a];
    EACH(i, DIM) slope[DIM][i] -= slope[a][i] = (1 - 2 * BIT(v, a)) * G[i][a] * rate[a];
  }
  EACH(n, DIM + 1) EACH(i, DIM) {
    slope[n][i] *= movable[DIM * moved[n] + i];
    square += slope[n][i] * slope[n][i];
  }
  EACH(n, DIM + 1) EACH(i, DIM) step[DIM * moved[n] + i] += gain / square * slope[n][i];
}

typedef struct {
  const int32_t *dofmap;
  const double *rate, *shift;
  const bool *movable;
  double kept, least, *step;
} frame;

/* Return the corner that is furthest below `share` of the volume that it should keep, or -1. */
INLINE int narrowest(const frame *on, const int32_t *nodes, double share, places after,
                     double *gain) {
  places before;
  EACH(v, VERTICES) EACH(i, DIM) {
    before[v][i] = on->shift[DIM * (int64_t)nodes[v] + i];
    after[v][i] = before[v][i] + on->step[DIM * (int64_t)nodes[v] + i];
  }
  int found = -1;
  double worst = share;
  EACH(v, VERTICES) {
    double G[DIM][DIM], old = corner(before, v, on->rate, G), now = corner(after, v, on->rate, G);
    double floor = old < on->least ? old : on->least;
    double wanted = on->kept * old > floor ? on->kept * old : floor;
    if (__builtin_expect(now < worst * wanted, 0))
      found = v, worst = now / wanted, *gain = fmin(1.1 * wanted - now, 1 + old);
  }
  return found;
}

/* Change `step` until every corner keeps the share `kept` of the volume that it has under `shift`,
   and does not shrink below `least`. `around` lists each node's cells, and -1 where it has fewer.
   Returns whether that has failed. */
int bend(int64_t cell_count, const int32_t *dofmap, const int32_t *around, const double *rate,
         const bool *movable, double kept, double least, const double *shift, double *step) {
  const frame on = {dofmap, rate, shift, movable, kept, least, step};
  /* A cell whose node has moved waits in a ring, once at most, to be seen again. */
  int32_t *ring = malloc((cell_count + 1) * sizeof(int32_t));
  unsigned char *visits = calloc(cell_count + 1, 2), *waits = visits + cell_count;
  int failed = !ring || !visits;
  for (int64_t next = 0, head = 0, tail = 0; !failed && (next < cell_count || head < tail);) {
    int again = next == cell_count;
    int64_t cell = again ? ring[head++ % cell_count] : next++;
    const int32_t *nodes = dofmap + VERTICES * cell;
    if (again) waits[cell] = 0;
    places after;
    double gain, G[DIM][DIM];
    int v = narrowest(&on, nodes, again ? 0.5 : 1, after, &gain);
    if (v < 0) continue;
    failed = ++visits[cell] > VISITS;
    corner(after, v, rate, G);
    widen(nodes, v, rate, movable, G, gain, step);
    for (int n = 0; n < VERTICES * VERTICES; n++) {
      int32_t other = around[VERTICES * (int64_t)nodes[n / VERTICES] + n % VERTICES];
      if (other >= 0 && other < next && !waits[other])
        waits[other] = 1, ring[tail++ % cell_count] = other;
    }
  }
  free(ring), free(visits);
  return failed;
}
