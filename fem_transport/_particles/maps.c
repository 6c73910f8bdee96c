/* Q1 fields on a uniform mesh at any points, the inverse of a frame's map, and particles' masses.
   maps.py defines DIM. */

#include <stdlib.h>

#include "lanes.h"
#include "chain.h"

#define VERTICES (1 << DIM)
#define BIT(vertex, axis) ((vertex) >> (axis) & 1)

typedef struct {
  double spacing[3];
  int32_t shape[3], periodic;
} mesh;

typedef struct {
  int64_t nodes[VERTICES];
  double s[DIM], beyond[DIM]; /* the nearest place in a cell, and how far outside the point is */
} place;

INLINE place place_of(const mesh *grid, const double *X) {
  place at = {0};
  EACH(a, DIM) {
    int n = grid->shape[a], cells = grid->periodic ? n : n - 1;
    double x = X[a] / grid->spacing[a];
    if (grid->periodic) x -= n * floor(x / n);
    double inside = x < 0 ? 0 : x > cells ? cells : x;
    int cell = inside < cells ? (int)inside : cells - 1, next = cell + 1 < n ? cell + 1 : 0;
    at.s[a] = inside - cell, at.beyond[a] = (x - inside) * grid->spacing[a];
    EACH(v, VERTICES) at.nodes[v] = at.nodes[v] * n + (BIT(v, a) ? next : cell);
  }
  return at;
}

/* A vertex's shape function, or with `axis` >= 0 its derivative in the cell's coordinates. */
INLINE double hat(const place *at, int vertex, int axis) {
  double product = 1;
  EACH(a, DIM)
    product *= a == axis ? 2 * BIT(vertex, a) - 1 : BIT(vertex, a) ? at->s[a] : 1 - at->s[a];
  return product;
}

void interpolate(const mesh *grid, int64_t count, const double *X, int64_t width,
                 const double *restrict field, double *restrict values) {
  for (int64_t p = 0; p < count; p++) {
    place at = place_of(grid, X + DIM * p);
    double hats[VERTICES];
    EACH(v, VERTICES) hats[v] = hat(&at, v, -1);
    for (int c = 0; c < width; c++) {
      double sum = 0;
      EACH(v, VERTICES) sum += hats[v] * field[at.nodes[v] * width + c];
      values[p * width + c] = sum;
    }
  }
}

typedef struct {
  const mesh *grid;
  const double *shift, *outside; /* beyond the mesh, the shift goes on with this gradient */
} map;

/* The squared distance of X's image from `target`, and Newton's step towards it. */
INLINE double miss_of(const map *Y, const double *X, const double *target, double *step) {
  place at = place_of(Y->grid, X);
  double gap[DIM], F[DIM][DIM], G[DIM][DIM], miss = 0, determinant = 0;
  EACH(i, DIM) {
    gap[i] = target[i] - X[i];
    EACH(v, VERTICES) gap[i] -= hat(&at, v, -1) * Y->shift[DIM * at.nodes[v] + i];
    EACH(a, DIM) {
      double slope = 0;
      EACH(v, VERTICES) slope += hat(&at, v, a) * Y->shift[DIM * at.nodes[v] + i];
      F[i][a] = (i == a) + (at.beyond[a] ? Y->outside[DIM * i + a] : slope / Y->grid->spacing[a]);
      gap[i] -= Y->outside[DIM * i + a] * at.beyond[a];
    }
    miss += gap[i] * gap[i];
  }
  EACH(i, DIM) EACH(a, DIM) {
    int j = (i + 1) % DIM, k = (i + 2) % DIM, b = (a + 1) % DIM, c = (a + 2) % DIM;
    G[i][a] = DIM == 1 ? 1 : DIM == 3 ? F[j][b] * F[k][c] - F[j][c] * F[k][b] : i == a ? F[j][b] : -F[j][b];
  }
  EACH(a, DIM) determinant += F[0][a] * G[0][a];
  EACH(a, DIM) {
    step[a] = 0;
    EACH(i, DIM) step[a] += G[i][a] * gap[i];
    step[a] = determinant > 1e-12 ? step[a] / determinant : gap[a];
  }
  return miss;
}

/* Damped Newton from X. Returns the squared miss. */
static double approach(const map *Y, const double *target, double tolerance, double *X) {
  double step[DIM], trial[DIM], next[DIM], miss = miss_of(Y, X, target, step);
  for (int round = 0; round < 60 && miss > tolerance; round++) {
    EACH(a, DIM) trial[a] = X[a] + step[a];
    double other = miss_of(Y, trial, target, next);
    if (other < miss) {
      miss = other;
      EACH(a, DIM) X[a] = trial[a], step[a] = next[a];
    } else
      EACH(a, DIM) step[a] /= 2;
  }
  return miss;
}

/* Improves the guesses X, and says by how much each still misses. A neighbour's answer helps. */
void locate(const mesh *grid, int64_t count, const double *targets, const double *shift,
            const double *outside, double *X, double *misses) {
  const map Y = {grid, shift, outside};
  const double tolerance = 1e-22 * grid->spacing[0] * grid->spacing[0] * grid->shape[0] * grid->shape[0];
  for (int64_t p = 0; p < count; p++, X += DIM, targets += DIM) {
    double near[DIM], distance = 0, miss = 1e300;
    if (p) EACH(a, DIM) {
      near[a] = X[a - DIM] + targets[a] - targets[a - DIM];
      distance += fabs(targets[a] - targets[a - DIM]) / grid->spacing[a];
    }
    if (p && distance < 1.5 && (miss = approach(&Y, targets, tolerance, near)) <= tolerance)
      EACH(a, DIM) X[a] = near[a];
    else
      miss = approach(&Y, targets, tolerance, X);
    misses[p] = miss > tolerance ? sqrt(miss) : 0;
  }
}

/* Fills in rho (count, paths, steps + 1) from its last entries, and its first unless `weights`
   (count, paths) are given, for the costs t and r (count, paths, steps). */
int settle(int64_t count, int64_t paths, int64_t steps, int64_t positive, const double *t,
           const double *r, const double *weights, double *rho) {
  const int frames = paths * (steps + 1);
  link *links = aligned_alloc(sizeof(lanes), frames * (sizeof(link) + 2 * sizeof(lanes)));
  if (!links) return 1;
  lanes *masses = (lanes *)(links + frames), *shares = masses + frames;
  for (int64_t start = 0; start < count; start += LANES) {
    for (int l = 0; l < LANES; l++) {
      int64_t first = paths * (start + l < count ? start + l : start);
      for (int p = 0; p < paths; p++) {
        link *path = links + p * (steps + 1);
        for (int k = 0; k < steps; k++)
          path[k + 1].t[l] = t[(first + p) * steps + k], path[k + 1].r[l] = r[(first + p) * steps + k];
        for (int k = 0; k <= steps; k += steps)
          masses[p * (steps + 1) + k][l] = rho[(first + p) * (steps + 1) + k];
        if (weights) shares[p][l] = weights[first + p];
      }
    }
    for (int p = 0; p < paths; p++) sum_links(links + p * (steps + 1), steps);
    lanes centre = weights ? centre_of(links, paths, steps, shares, positive, masses, 1) : ZERO;
    for (int p = 0; p < paths; p++) {
      if (weights) masses[p * (steps + 1)] = centre;
      fill_path(links + p * (steps + 1), steps, positive, masses + p * (steps + 1), 1);
    }
    for (int l = 0; l < LANES && start + l < count; l++)
      for (int f = 0; f < frames; f++) rho[(start + l) * frames + f] = masses[f][l];
  }
  free(links);
  return 0;
}
