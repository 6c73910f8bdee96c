/* An image and its gradient at any points. Outside, it wraps around or takes the nearest value. */

#define LAYERS (CHANNELS + MASKED) /* Under a mask, the last layer holds the pixels' weights. */

typedef struct {
  double rate[3]; /* A unit of length has this many pixels. */
  int32_t shape[3], periodic;
} raster;

typedef struct {
  lanes value[LAYERS], slope[LAYERS][DIM];
} sample;

#define FOUR(p, at, n) (p)[(at)[0] * (n)], (p)[(at)[1] * (n)], (p)[(at)[2] * (n)], (p)[(at)[3] * (n)]
#if LANES == 2
#define GATHERED_ROWS(p, at, n) ((lanes){(p)[(at)[0] * (n)], (p)[(at)[1] * (n)]})
#elif LANES == 4
#define GATHERED_ROWS(p, at, n) ((lanes){FOUR(p, at, n)})
#else
#define GATHERED_ROWS(p, at, n) ((lanes){FOUR(p, at, n), FOUR(p, at + 4, n)})
#endif
#define GATHERED(p, at) GATHERED_ROWS(p, at, 1)

/* The values and slopes of an image with so many `layers`. Returns whether anything but zeros was
   met in the first CHANNELS of them. */
INLINE int look_up_layers(const raster *grid, const double *image, int layers, const lanes *x,
                          lanes *value, lanes (*slope)[DIM]) {
  lanes t[DIM], rate[DIM], index = ZERO, strides[DIM];
  double stride = 1;
  EACH(back, DIM) {
    int a = DIM - 1 - back;
    double n = grid->shape[a];
    lanes place = x[a] * grid->rate[a];
    if (grid->periodic) place -= n * lanes_floor(place * (1 / n));
    double cells = grid->periodic ? n : n - 1;
    lanes inside = lanes_min(lanes_max(place, ZERO), ZERO + cells);
    lanes cell = lanes_min(lanes_floor(inside), ZERO + (cells - 1));
    t[a] = inside - cell, rate[a] = choose(place == inside, ZERO + grid->rate[a], ZERO);
    index += cell * stride;
    strides[a] = choose(cell == n - 1, ZERO + (1 - n) * stride, ZERO + stride);
    stride *= n;
  }
  int32_t corners[VERTICES][LANES] __attribute__((aligned(4 * LANES)));
  EACH(v, VERTICES) {
    lanes corner = index;
    EACH(a, DIM) if (BIT(v, a)) corner += strides[a];
    *(volatile lane_ints *)corners[v] = __builtin_convertvector(corner, lane_ints);
  }
  lane_bits seen = {0};
  EACH(c, layers) {
    lanes values[VERTICES], rises[DIM][VERTICES];
    EACH(v, VERTICES) {
      values[v] = GATHERED_ROWS(image + c, corners[v], (int64_t)layers);
      if (c < CHANNELS) seen |= (lane_bits)values[v];
    }
    EACH(a, DIM) EACH(v, VERTICES >> (a + 1)) {
      rises[a][v] = values[2 * v + 1] - values[2 * v];
      values[v] = values[2 * v] + t[a] * rises[a][v];
      EACH(b, a) rises[b][v] = rises[b][2 * v] + t[a] * (rises[b][2 * v + 1] - rises[b][2 * v]);
    }
    value[c] = values[0];
    EACH(a, DIM) slope[c][a] = rises[a][0] * rate[a];
  }
  return any(seen);
}

INLINE int look_up(const raster *grid, const double *image, const lanes *x, sample *found) {
  return look_up_layers(grid, image, LAYERS, x, found->value, found->slope);
}
