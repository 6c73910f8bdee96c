/* Evaluate nodal fields at any points, and invert and measure maps X -> X + U(X) with a nodal shift U.
   sampling.py defines DIM, SIMPLEX, and ON_MESH for an unstructured mesh. */
#include "lanes.h"
#include "place.h"

/* Return the derivative of a vertex's shape function by X. */
INLINE double slope(const place *at, int vertex, int axis) {
  double sum = 0;
  EACH(a, DIM) if (ON_MESH || a == axis) sum += hat(at->s, vertex, a) * at->rate[a][axis];
  return sum;
}

void sample(const domain *on, int64_t count, const double *X, int64_t width,
            const double *restrict field, double *restrict values) {
  int cell = 0;
  for (int64_t p = 0; p < count; p++) {
    place at = place_of(on, X + DIM * p, &cell);
    double hats[VERTICES];
    EACH(v, VERTICES) hats[v] = hat(at.s, v, -1);
    for (int c = 0; c < width; c++) {
      double sum = 0;
      EACH(v, VERTICES) sum += hats[v] * field[at.nodes[v] * width + c];
      values[p * width + c] = sum;
    }
  }
}

/* Beyond a grid, the shift goes on with the gradient `outside`. */
void move(const domain *on, int64_t count, const double *X, const double *shift,
          const double *outside, double *restrict Y) {
  for (int cell = 0; count--; X += DIM, Y += DIM) {
    place at = place_of(on, X, &cell);
    EACH(i, DIM) {
      double sum = 0;
      EACH(v, VERTICES) sum += hat(at.s, v, -1) * shift[DIM * at.nodes[v] + i];
      EACH(a, DIM) sum += outside[DIM * i + a] * at.beyond[a];
      Y[i] = X[i] + sum;
    }
  }
}

void stencil(const domain *on, int64_t count, const double *X, int64_t *nodes, double *weights,
             double *slopes) {
  int cell = 0;
  for (int64_t p = 0; p < count; p++) {
    place at = place_of(on, X + DIM * p, &cell);
    EACH(v, VERTICES) {
      *nodes++ = at.nodes[v], *weights++ = hat(at.s, v, -1);
      EACH(a, DIM) *slopes++ = slope(&at, v, a);
    }
  }
}

typedef struct {
  const domain *on;
  const double *shift, *outside; /* beyond a grid, the shift goes on with this gradient */
  int cell;
  double left; /* about the squared distance that the last Newton step would leave */
} map;

/* Return the squared distance of X's image from `target`, and fill in Newton's step towards it. */
INLINE double miss_of(map *Y, const double *X, const double *target, double *step) {
  place at = place_of(Y->on, X, &Y->cell);
  double gap[DIM], F[DIM][DIM], G[DIM][DIM], miss = 0;
  EACH(i, DIM) {
    gap[i] = target[i] - X[i];
    EACH(v, VERTICES) gap[i] -= hat(at.s, v, -1) * Y->shift[DIM * at.nodes[v] + i];
    EACH(a, DIM) {
      F[i][a] = (i == a) + (at.beyond[a] ? Y->outside[DIM * i + a] : 0);
      EACH(v, VERTICES) F[i][a] += slope(&at, v, a) * Y->shift[DIM * at.nodes[v] + i];
      gap[i] -= Y->outside[DIM * i + a] * at.beyond[a];
    }
    miss += gap[i] * gap[i];
  }
  double determinant = cofactors(F, G);
  double inverse = determinant > 1e-12 ? 1 / determinant : 0;
  EACH(a, DIM) {
    step[a] = inverse ? 0 : gap[a];
    EACH(i, DIM) step[a] += inverse * G[i][a] * gap[i];
  }
  Y->left = 1e300;
#if !ON_MESH
  /* Within a cell the map is multilinear, so the step misses only by the products of its parts. */
  double square = 0, edge = 0;
  int stays = inverse != 0;
  EACH(a, DIM) {
    double part = step[a] * at.rate[a][a];
    stays &= (at.beyond[a] == 0) & (at.s[a] + part >= 0) & (at.s[a] + part <= 1);
    square += part * part;
    EACH(i, DIM) edge += fabs(F[i][a]) * Y->on->spacing[a];
  }
  if (stays) Y->left = square * edge * square * edge;
#endif
  return miss;
}

/* Run damped Newton iterations from X, and return the squared distance that is left. */
static double approach(map *Y, const double *target, double tolerance, double *X) {
  double step[DIM], trial[DIM], next[DIM], miss = miss_of(Y, X, target, step);
  for (int round = 0; round < 60 && miss > tolerance; round++) {
    if (Y->left <= tolerance) {
      EACH(a, DIM) X[a] += step[a];
      return Y->left;
    }
    EACH(a, DIM) trial[a] = X[a] + step[a];
    double other = miss_of(Y, trial, target, next);
    if (other < miss) {
      miss = other;
      EACH(a, DIM) X[a] = trial[a], step[a] = next[a];
    } else {
      EACH(a, DIM) step[a] /= 2;
      Y->left = 1e300;
    }
  }
  return miss;
}

/* Find the points X, and say by how much each still misses. Where a target lies within `near` of
   the one before it, that one's answer is a better start than the `guesses`, which may be null. */
void invert(const domain *on, int64_t count, const double *targets, const double *guesses,
            const double *shift, const double *outside, double near, double tolerance, double *X,
            double *misses) {
  map Y = {on, shift, outside, 0};
  for (int64_t p = 0; p < count; p++, X += DIM, targets += DIM) {
    double guess[DIM], distance = 0, miss = 1e300;
    if (p) EACH(a, DIM) {
      guess[a] = X[a - DIM] + targets[a] - targets[a - DIM];
      distance += fabs(targets[a] - targets[a - DIM]);
    }
    /* Along a row of pixels, the last two answers give a guess that is often right at once. */
    double turn = 0;
    if (p > 1) EACH(a, DIM) turn += fabs(targets[a] - 2 * targets[a - DIM] + targets[a - 2 * DIM]);
    if (p > 1 && turn < 1e-9 * near) EACH(a, DIM) guess[a] = 2 * X[a - DIM] - X[a - 2 * DIM];
    if (p && distance < near && (miss = approach(&Y, targets, tolerance, guess)) <= tolerance)
      EACH(a, DIM) X[a] = guess[a];
    else {
      if (!guesses) sample(on, 1, targets, DIM, shift, guess);
      EACH(a, DIM) X[a] = guesses ? guesses[DIM * p + a] : targets[a] - guess[a];
      miss = approach(&Y, targets, tolerance, X);
    }
    misses[p] = miss > tolerance ? sqrt(miss) : 0;
  }
}

/* Return the volume that the cell with these corners has at s, for a unit of the reference cell. */
INLINE double volume_at(double corners[VERTICES][DIM], const double *s) {
  double F[DIM][DIM] = {0}, G[DIM][DIM];
  EACH(v, VERTICES) EACH(a, DIM) EACH(i, DIM) F[i][a] += hat(s, v, a) * corners[v][i];
  return cofactors(F, G);
}

/* Tell whether a box's edges change so much that it may fold although its corners do not. */
INLINE int may_fold(double before[VERTICES][DIM], double after[VERTICES][DIM]) {
  double total = 0;
  EACH(a, DIM) {
    double most = 0, side = before[1 << a][a] - before[0][a];
    EACH(v, VERTICES) if (!BIT(v, a)) {
      double square = 0;
      EACH(i, DIM) {
        double change = (after[v | 1 << a][i] - after[v][i]) / side - (i == a);
        square += change * change;
      }
      most = fmax(most, square);
    }
    total += most;
  }
  return total > 0.8; /* The matrix I + B is regular while |B| < 1. */
}

/* Find the map's least determinant in each cell, on a lattice of `side` points along each axis,
   which for `side` = 1 is the centre. The least goes to the cell's nodes as well, and `sums` gets
   the sum of the determinants around each node and their number. */
void determinants(const domain *on, int64_t count, const int64_t *cells, const double *shift,
                  int64_t side, double *least, double (*sums)[2]) {
  for (; count--; cells += VERTICES) {
    double before[VERTICES][DIM], after[VERTICES][DIM], found = 1e300;
    EACH(v, VERTICES) EACH(i, DIM) {
#if ON_MESH
      before[v][i] = on->points[DIM * cells[v] + i];
#else
      before[v][i] = BIT(v, i) * on->spacing[i];
#endif
      after[v][i] = before[v][i] + shift[DIM * cells[v] + i];
    }
    int n = SIMPLEX ? 1 : side > 2 && !ON_MESH && !may_fold(before, after) ? 2 : side;
    for (int q = 0; q < (DIM == 1 ? n : DIM == 2 ? n * n : n * n * n); q++) {
      double s[DIM];
      for (int a = 0, rest = q; a < DIM; a++, rest /= n) s[a] = n > 1 ? rest % n / (n - 1.0) : 0.5;
      found = fmin(found, volume_at(after, s) / volume_at(before, s));
    }
    EACH(v, VERTICES) {
      least[cells[v]] = fmin(least[cells[v]], found);
      sums[cells[v]][0] += found, sums[cells[v]][1] += 1;
    }
  }
}
