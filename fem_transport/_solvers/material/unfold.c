/* Bend a step of the descent away from folds, in one frame. unfold.py defines DIM. */
#include <stdlib.h>
#include <string.h>

#include "lanes.h"

#define VERTICES (1 << DIM)
#define BIT(vertex, axis) ((vertex) >> (axis) & 1)
#define PASSES 60

/* The volume at a corner of the cell, and its derivatives by the edges that meet there. */
INLINE double corner(const int32_t *nodes, int v, const double *rate, const double *shift,
                     double G[DIM][DIM]) {
  double F[DIM][DIM], volume = 0;
  EACH(a, DIM) EACH(i, DIM) {
    int64_t head = nodes[v | 1 << a], tail = nodes[v & ~(1 << a)];
    F[i][a] = (i == a) + (shift[DIM * head + i] - shift[DIM * tail + i]) * rate[a];
  }
  EACH(i, DIM) EACH(a, DIM) {
    int j = (i + 1) % DIM, k = (i + 2) % DIM, b = (a + 1) % DIM, c = (a + 2) % DIM;
    G[i][a] = DIM == 3 ? F[j][b] * F[k][c] - F[j][c] * F[k][b] : i == a ? F[j][b] : -F[j][b];
  }
  EACH(a, DIM) volume += F[0][a] * G[0][a];
  return volume;
}

/* Move the corner and its neighbours by the least amount that adds `gain` to its volume. */
INLINE void widen(const int32_t *nodes, int v, const double *rate, const double *movable,
                  double G[DIM][DIM], double gain, double *shift) {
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
  EACH(n, DIM + 1) EACH(i, DIM) shift[DIM * moved[n] + i] += gain / square * slope[n][i];
}

/* Changes `after` until every corner keeps the share `kept` of the volume that it has in `before`.
   A corner may not shrink below `least` either. Returns whether that has failed. */
int unfold(int64_t cell_count, int64_t node_count, const int32_t *dofmap, const double *rate,
           const double *movable, double kept, double least, const double *before, double *after) {
  unsigned char *touched = calloc(node_count + 1, 1); /* the last pass that moved each node */
  int pass = 1;
  for (int changed = 1; touched && changed && pass <= PASSES; pass += changed) {
    changed = 0;
    for (const int32_t *nodes = dofmap; nodes < dofmap + VERTICES * cell_count; nodes += VERTICES) {
      int due = 0;
      EACH(v, VERTICES) due |= touched[nodes[v]] >= pass - 1;
      if (due) EACH(v, VERTICES) {
        double G[DIM][DIM], old = corner(nodes, v, rate, before, G);
        double wanted = fmax(kept * old, fmin(old, least)), now = corner(nodes, v, rate, after, G);
        if (now >= (pass > 1 ? 0.5 : 1) * wanted) continue;
        widen(nodes, v, rate, movable, G, fmin(1.1 * wanted - now, 1 + old), after);
        EACH(w, VERTICES) touched[nodes[w]] = pass;
        changed = 1;
      }
    }
  }
  free(touched);
  return pass > PASSES;
}
