/* Evaluate cubic B-splines on a grid at any points. spline.py defines DIM and CHANNELS. */
#include "lanes.h"
#include "spline.h"

void evaluate(const spline *of, int64_t count, const double *X, double *values) {
  for (int64_t p = 0; p < count; p++) value_at(of, X + DIM * p, values + CHANNELS * p);
}

/* Each row of `ways` holds a point, and then a factor. */
void add_scaled(const spline *of, int64_t count, const double *ways, double *sums) {
  for (; count--; ways += DIM + 1, sums += CHANNELS) {
    double value[CHANNELS];
    value_at(of, ways, value);
    EACH(c, CHANNELS) sums[c] += ways[DIM] * value[c];
  }
}
