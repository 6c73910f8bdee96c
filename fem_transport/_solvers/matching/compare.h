/* The features of both images at a batch of particles. They are read as B-splines with TAPS pixels
   along each axis, all channels at once. Outside an image they take the nearest value. */

typedef float singles __attribute__((vector_size(4 * LANES)));
#define SINGLES(x) __builtin_convertvector(x, singles)

typedef struct {
  lanes difference[CHANNELS], slope[DIM][CHANNELS]; /* of last minus first, and its rate by u */
  lanes visibility;
} comparison;

/* The pixels that the particles read along one axis, and their weights in a value and a slope. */
typedef struct {
  lane_ints offset[TAPS];
  singles value[TAPS], slope[TAPS];
} taps;

/* Returns a weight that falls from one to zero within the last half pixel of the image. */
INLINE lanes find_taps(lanes x, double last, double stride, double rate, taps *found) {
  lanes inside = lanes_min(lanes_max(x, ZERO), ZERO + last);
  lanes first = lanes_floor(inside - 0.5 * (TAPS - 2)), t = inside - 0.5 * (TAPS - 2) - first;
  lanes half = choose(x == inside, ZERO + 0.5 * rate, ZERO);
#if TAPS == 2
  lanes values[] = {1 - t, t}, slopes[] = {ZERO - 1, ZERO + 1};
#else
  lanes values[] = {0.5 * (1 - t) * (1 - t), 0.5 + t * (1 - t), 0.5 * t * t};
  lanes slopes[] = {t - 1, 1 - 2 * t, t};
#endif
  EACH(k, TAPS) {
    lanes index = lanes_min(lanes_max(first + (double)k, ZERO), ZERO + last);
    found->offset[k] = __builtin_convertvector(index * stride, lane_ints);
    found->value[k] = SINGLES(values[k]), found->slope[k] = SINGLES(half * slopes[k]);
  }
  return lanes_max(1 - 2 * lanes_fabs(x - inside), ZERO);
}

/* Returns the features of the particle in lane l, and adds their slopes. */
INLINE pixel look_up(const pixel *image, const taps *along, int l, pixel *slopes) {
  const taps *columns = along + DIM - 1, *rows = along + DIM - 2;
  pixel value = {0};
  EACH(i, DIM == 3 ? TAPS : 1) {
    pixel plane = {0}, down = {0}, across = {0};
    EACH(j, TAPS) {
      const pixel *line = image + rows->offset[j][l] + (DIM == 3 ? along->offset[i][l] : 0);
      pixel sum = {0}, rise = {0};
      EACH(k, TAPS) {
        sum += columns->value[k][l] * line[columns->offset[k][l]];
        rise += columns->slope[k][l] * line[columns->offset[k][l]];
      }
      plane += rows->value[j][l] * sum, down += rows->slope[j][l] * sum;
      across += rows->value[j][l] * rise;
    }
    float share = DIM == 3 ? along->value[i][l] : 1;
    value += share * plane, slopes[DIM - 2] += share * down, slopes[DIM - 1] += share * across;
    if (DIM == 3) slopes[0] += along->slope[i][l] * plane;
  }
  return value;
}

/* `x` has the particles' places in each image, in pixels. Those without a weight are skipped. */
INLINE void compare(const box *on, lanes x[2][DIM], lanes weight, int surveys, comparison *found) {
  taps along[2][DIM];
  lanes visibility = ZERO + 1;
  EACH(end, 2) {
    double stride = 1;
    EACH(back, DIM) {
      int a = DIM - 1 - back;
      visibility *= find_taps(x[end][a], on->shape[a] - 1, stride, on->rate[a], &along[end][a]);
      stride *= on->shape[a];
    }
  }
  pixel read[1 + DIM][LANES];
  for (int l = 0; l < LANES; l++) {
    pixel slopes[DIM] = {0}, first = {0}, last = {0};
    if (weight[l] > 0) {
      first = look_up(on->images[0], along[0], l, slopes);
      last = look_up(on->images[1], along[1], l, slopes);
    }
    read[DIM][l] = last - first;
    EACH(i, DIM) read[i][l] = slopes[i];
    if (surveys) visibility[l] *= first[WIDTH - 1] * last[WIDTH - 1];
  }
  EACH(c, CHANNELS) EACH(i, 1 + DIM) {
    singles column;
    EACH(l, LANES) column[l] = read[i][l][c];
    *(i < DIM ? &found->slope[i][c] : &found->difference[c]) = __builtin_convertvector(column, lanes);
  }
  found->visibility = visibility;
}
