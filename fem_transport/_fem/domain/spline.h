/* Evaluate a cubic B-spline on a grid at one point. This needs DIM and CHANNELS. */

#define TAPS (DIM == 1 ? 4 : DIM == 2 ? 16 : 64)

typedef double quad __attribute__((vector_size(32), aligned(8)));

typedef struct {
  const double *coefficients, *low, *high; /* the last two bound each channel's values */
  double rate[3];                          /* pixels in a unit of length */
  int32_t shape[3], periodic;
} spline;

INLINE void value_at(const spline *of, const double *X, double *restrict value) {
  double weights[DIM][4];
  int64_t offsets[DIM][4], stride = CHANNELS;
  EACH(back, DIM) {
    int a = DIM - 1 - back, n = of->shape[a];
    double x = X[a] * of->rate[a];
    x = of->periodic ? x - n * floor(x / n) : x < 0 ? 0 : x > n - 1 ? n - 1 : x;
    int cell = (int)x;
    double t = x - cell, s = 1 - t;
    weights[a][0] = s * s * s * (1 / 6.0), weights[a][1] = 2 / 3.0 - t * t * (1 - t / 2);
    weights[a][3] = t * t * t * (1 / 6.0), weights[a][2] = 2 / 3.0 - s * s * (1 - s / 2);
    EACH(k, 4) {
      int i = cell + k - 1;
      if (i < 0 || i >= n) { /* It wraps around a torus, and is mirrored at a wall. */
        int period = of->periodic ? n : 2 * n - 2;
        i = (i + period) % period;
        i = i < n ? i : period - i;
      }
      offsets[a][k] = i * stride;
    }
    stride *= n;
  }
  /* Away from the ends of the last axis, its four taps lie side by side in memory. */
  const int64_t *last = offsets[DIM - 1];
  const int adjacent = last[3] - last[0] == 3 * CHANNELS;
  quad sums[CHANNELS] = {0};
  EACH(line, TAPS / 4) {
    const double *row = of->coefficients;
    double weight = 1, gathered[4 * CHANNELS];
    EACH(a, DIM - 1) row += offsets[a][line >> 2 * a & 3], weight *= weights[a][line >> 2 * a & 3];
    if (!adjacent) EACH(k, 4) EACH(c, CHANNELS) gathered[k * CHANNELS + c] = row[last[k] + c];
    row = adjacent ? row + last[0] : gathered;
    EACH(n, CHANNELS) sums[n] += weight * ((const quad *)row)[n];
  }
  EACH(c, CHANNELS) {
    double sum = 0;
    EACH(k, 4) sum += weights[DIM - 1][k] * sums[(k * CHANNELS + c) / 4][(k * CHANNELS + c) % 4];
    value[c] = fmin(fmax(sum, of->low[c]), of->high[c]);
  }
}
