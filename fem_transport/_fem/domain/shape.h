/* The reference cell and its shape functions. This needs DIM, and SIMPLEX unless the cell is a box.
   cell.py is the counterpart in Python. */
#pragma once

#ifndef SIMPLEX
#define SIMPLEX 0
#endif
#define VERTICES (SIMPLEX ? DIM + 1 : 1 << DIM)
#define BIT(vertex, axis) ((vertex) >> (axis) & 1)
/* This is a coordinate of a vertex. */
#define CORNER(vertex, axis) (SIMPLEX ? (vertex) == (axis) + 1 : BIT(vertex, axis))

/* Return a vertex's shape function, or with `axis` >= 0 its derivative along that axis. */
INLINE double hat(const double *s, int vertex, int axis) {
#if SIMPLEX
  if (axis >= 0) return vertex ? vertex == axis + 1 : -1;
  double rest = 1;
  EACH(a, DIM) rest -= s[a];
  return vertex ? s[vertex - 1] : rest;
#else
  double product = 1;
  EACH(a, DIM) product *= a == axis ? 2 * BIT(vertex, a) - 1 : BIT(vertex, a) ? s[a] : 1 - s[a];
  return product;
#endif
}

/* Fill in the cofactors of F, and return its determinant. */
INLINE double cofactors(double F[DIM][DIM], double G[DIM][DIM]) {
  double determinant = 0;
  EACH(i, DIM) EACH(a, DIM) {
    int j = (i + 1) % DIM, k = (i + 2) % DIM, b = (a + 1) % DIM, c = (a + 2) % DIM;
    G[i][a] = DIM == 1 ? 1 : DIM == 3 ? F[j][b] * F[k][c] - F[j][c] * F[k][b] : i == a ? F[j][b] : -F[j][b];
  }
  EACH(a, DIM) determinant += F[0][a] * G[0][a];
  return determinant;
}
