/* Add up the mass of moved pixels on the patches of patches.py, which defines DIM. */
#include <stdlib.h>

#include "lanes.h"

#define LINES (DIM == 1 ? 1 : DIM == 2 ? 3 : 9)
#define TAP(line, axis) ((axis) ? (line) % 3 : DIM == 3 ? (line) / 3 : (line))
#define MOST_PIECES 16

typedef double quad __attribute__((vector_size(32), aligned(8)));

typedef struct {
  double extent[3];
  int32_t pixels[3], patches[3], periodic;
} layout;

/* Share out a mass at the point x, which is measured in patches. For each channel, the `sums` of
   the nearest patch have its neighbours side by side, in lines along the last axis. */
INLINE void deposit(const layout *on, const double *x, double volume, int64_t width,
                    const double *density, quad *restrict sums) {
  quad weights[DIM];
  int64_t patch = 0;
  EACH(a, DIM) {
    int n = on->patches[a];
    double at = on->periodic ? x[a] - n * floor(x[a] / n) : x[a];
    at = at > 0 ? at < n ? at : n : 0;
    int i = at < n ? (int)at : n - 1;
    double t = at - i;
    weights[a] = (quad){0.5 - 0.5 * t, t, 0.5 * t} * (quad){1 - t, 1 - t, t} + (quad){0, 0.5};
    patch = patch * n + i;
  }
  sums += patch * width * LINES;
  for (int c = 0; c < width; c++) EACH(line, LINES) {
    double mass = volume * density[c];
    EACH(a, DIM - 1) mass *= weights[a][TAP(line, a)];
    *sums++ += mass * weights[DIM - 1];
  }
}

/* Pass those sums on to the neighbours, around a torus or mirrored at a wall. */
static void add_up(const layout *on, int64_t count, int64_t width, const quad *sums, double *table) {
  for (int64_t patch = 0; patch < count; patch++) {
    int64_t offsets[DIM][3], stride = width;
    for (int a = DIM - 1, rest = patch; a >= 0; stride *= on->patches[a], rest /= on->patches[a--]) {
      int n = on->patches[a], i = rest % n;
      offsets[a][0] = stride * (i ? i - 1 : on->periodic ? n - 1 : 0), offsets[a][1] = stride * i;
      offsets[a][2] = stride * (i + 1 < n ? i + 1 : on->periodic ? 0 : i);
    }
    for (int c = 0; c < width; c++) for (int line = 0; line < LINES; line++, sums++) {
      double *row = table + c;
      EACH(a, DIM - 1) row += offsets[a][TAP(line, a)];
      EACH(k, 3) row[offsets[DIM - 1][k]] += (*sums)[k];
    }
  }
}

/* Each pixel has moved to its entry of `places`. One that has grown wider than half a patch is cut
   into pieces, or it would leave gaps between itself and its neighbours. The pixels' densities
   are `stride` apart. */
int gather(const layout *on, const double *places, int64_t width, const double *densities,
           int64_t stride, double *table) {
  int64_t strides[DIM], count = 1, patches = 1;
  int index[DIM] = {0};
  double rate[DIM];
  EACH(back, DIM) strides[DIM - 1 - back] = DIM * count, count *= on->pixels[DIM - 1 - back];
  EACH(a, DIM) rate[a] = on->patches[a] / on->extent[a], patches *= on->patches[a];
  quad *sums = calloc(patches * width * LINES, sizeof(quad));
  if (!sums) return 1;
  for (; count--; places += DIM, densities += stride) {
    int empty = 1;
    for (int c = 0; c < width; c++) empty &= densities[c] == 0;
    if (!empty) {
      double edges[DIM][2][DIM], x[DIM], volume = 1; /* The edges lead to the neighbours. */
      int pieces[DIM], all = 1;
      EACH(a, DIM) {
        double longest = 0;
        EACH(side, 2) {
          int n = on->pixels[a], step = 2 * side - 1, turns = 0;
          if (index[a] == side * (n - 1)) {
            if (on->periodic) turns = step, step *= 1 - n;
            else step = -step, volume /= 2; /* A pixel on a wall has only its inner half. */
          }
          double square = 0;
          EACH(i, DIM) {
            double edge = places[step * strides[a] + i] - places[i] + (i == a) * turns * on->extent[a];
            edges[a][side][i] = edge *= rate[i];
            if (on->patches[i] > 1) square += edge * edge;
          }
          longest = square > longest ? square : longest;
        }
        pieces[a] = longest > 0.25 ? (int)fmin(ceil(2 * sqrt(longest)), MOST_PIECES) : 1;
        all *= pieces[a], x[a] = places[a] * rate[a];
      }
      if (all == 1) deposit(on, x, volume, width, densities, sums);
      else for (int piece = 0; piece < all; piece++) {
        double y[DIM];
        EACH(i, DIM) y[i] = x[i];
        for (int a = 0, rest = piece; a < DIM; rest /= pieces[a++]) {
          double offset = (rest % pieces[a] + 0.5) / pieces[a] - 0.5;
          EACH(i, DIM) y[i] += fabs(offset) * edges[a][offset > 0][i];
        }
        deposit(on, y, volume / all, width, densities, sums);
      }
    }
    for (int a = DIM - 1; a >= 0 && ++index[a] == on->pixels[a]; a--) index[a] = 0;
  }
  add_up(on, patches, width, sums, table);
  free(sums);
  return 0;
}
