/* The terms that read an image, at one particle of each cell in a batch. */

/* The coefficient and the result of the kernels `particle_rates` and `particle_step`. */
typedef struct {
  lanes u[DIM], volume, inverse, before[CHANNELS], after[CHANNELS];
  place at[GENERAL];
} particle_state;

typedef struct {
  lanes terms[IMAGE_TERMS], u[DIM], volume, before[CHANNELS], after[CHANNELS], inertia;
  struct {
    lanes x[DIM], F[DIM][DIM], change[DIM][DIM];
  } at[GENERAL];
} particle_result;

/* Scratch space, with an entry for each frame or path. */
typedef struct {
  frame *frames;
  link *links;
  particle_state *states;
  sample *lasts;
  lanes *rho, *weights;
} workspace;

typedef struct {
  lanes origin[DIM]; /* The cells begin here in the reference frame. */
  lanes *parts, least_volume;
  lanes inertia, images[2][ROW][ROW]; /* These go into the Gauss-Newton matrices. */
} batch;

INLINE lanes mix(const double *hats, int count, const lanes *values, int stride) {
  lanes sum = ZERO;
  EACH(v, count) sum += hats[v] * values[v * stride];
  return sum;
}

INLINE int look_from(const problem *on, const frame *f, const double *image, const lanes *X,
                     const double *hats, sample *found) {
  lanes x[DIM];
  EACH(i, DIM) x[i] = X[i] + mix(hats, VERTICES, &f->shift[0][i], DIM);
  return look_up(&on->raster, image, x, found);
}

/* The derivative of an end's mass by the shift of its frame and by that shift's gradient. */
INLINE void mass_rate(const problem *on, const frame *f, const sample *found, int c, lanes *row) {
  lanes F[DIM][DIM], G[DIM][DIM], volume = ZERO + 1;
  if (CARRIES_MASS) {
    gradient_at(f, POINTS / 2, F);
    volume = cofactors(F, G);
    EACH(i, DIM) EACH(a, DIM) row[(DIM + DIM * i + a) % ROW] = found->value[c] * G[i][a];
  }
  EACH(i, DIM) row[i] = volume * found->slope[c][i];
  /* Fisher-Rao is quadratic in the root of the mass. */
  if (FISHER_RAO) EACH(i, ROW) row[i] /= 2 * lanes_sqrt(volume * found->value[c] + SMOOTHING_WIDTH(on));
}

INLINE void add_square(lanes matrix[ROW][ROW], lanes weight, const lanes *row) {
  EACH(i, ROW) EACH(j, i + 1) matrix[i][j] += weight * row[i] * row[j];
}

/* How the source resists the two kinds of motion that move the ends: see modes.py. */
INLINE void add_curvature(const problem *on, const workspace *in, const sample *first, batch *sums) {
  const int K = on->steps;
  for (int c = 0; c < CHANNELS; c++) {
    lanes start[ROW] = {0}, end[ROW], apart[ROW], together[ROW], total = ZERO;
    if (!STAR) mass_rate(on, in->frames, first, c, start);
    for (int p = 0; STAR && p < on->paths; p++) {
      lanes weight = in->weights[p] / in->links[p * (K + 1) + K].R;
      mass_rate(on, in->frames + p * (K + 1) + K, in->lasts + p, c, end);
      total += weight;
      EACH(i, ROW) start[i] += weight * end[i];
    }
    if (STAR) EACH(i, ROW) start[i] /= total;
    for (int p = 0; p < (STAR ? on->paths : 1); p++) {
      lanes weight = in->weights[p] / in->links[p * (K + 1) + K].R;
      /* A root bends more than its square says, where it is the smaller of two unequal ones. */
      if (FISHER_RAO) {
        const lanes *rho = in->rho + p * (K + 1) * CHANNELS + c;
        weight *= lanes_sqrt(lanes_max(rho[0] / rho[K * CHANNELS], rho[K * CHANNELS] / rho[0]));
      }
      /* This is the curvature of the parabola that touches |z| from above. */
      if (L1) weight /= 2 * (lanes_fabs(in->rho[CHANNELS + c] - in->rho[c]) + 4 * SMOOTHING_WIDTH(on));
      mass_rate(on, in->frames + p * (K + 1) + K, in->lasts + p, c, end);
      EACH(i, ROW) apart[i] = on->reach[1] * end[i] - on->reach[0] * start[i];
      EACH(i, ROW) together[i] = on->reach[2] * (end[i] - start[i]);
      add_square(sums->images[0], weight, apart);
      add_square(sums->images[1], weight, together);
    }
  }
}

/* The force on an end's frame from the image that it reads. */
INLINE void push_end(frame *f, const sample *found, const lanes *rate, lanes volume, lanes by_weight,
                     const double *hats, const double *volume_hats) {
  lanes pressure = ZERO, pull[DIM] = {0};
  EACH(c, CHANNELS) {
    pressure += rate[c] * found->value[c];
    EACH(i, DIM) pull[i] += rate[c] * found->slope[c][i];
  }
  EACH(i, DIM) {
    if (CARRIES_MASS) pull[i] *= volume;
    if (MASKED) pull[i] += by_weight * found->slope[LAYERS - 1][i];
    EACH(v, VERTICES) f->force[v][i] += hats[v] * pull[i];
  }
  if (CARRIES_MASS) EACH(v, VOLUMES) f->pressure[v] += volume_hats[v] * pressure;
}

/* The derivative of a vertex's shape function along an axis, at `s` in the cell. */
INLINE double hat_slope(const problem *on, const double *s, int vertex, int axis) {
  double slope = (2 * BIT(vertex, axis) - 1) / on->spacing[axis];
  EACH(a, DIM) if (a != axis) slope *= BIT(vertex, a) ? s[a] : 1 - s[a];
  return slope;
}

/* The place of the particle at `s`, in the step from frame `f` to the next. */
INLINE void find_place(const problem *on, const frame *f, const double *s, const double *hats,
                       const batch *sums, place *at) {
  EACH(i, DIM) {
    at->x[i] = sums->origin[i] + s[i] * on->spacing[i] + mix(hats, VERTICES, &f->shift[0][i], DIM);
    EACH(a, DIM) {
      at->F[i][a] = ZERO + (double)(i == a), at->change[i][a] = ZERO;
      EACH(v, VERTICES) {
        at->F[i][a] += hat_slope(on, s, v, a) * f->shift[v][i];
        at->change[i][a] += hat_slope(on, s, v, a) * (f[1].shift[v][i] - f->shift[v][i]);
      }
    }
  }
  look_up_coefficients(on, at);
}

/* The transpose of `find_place`: the derivatives by the place become forces on the vertices. */
INLINE void push_place(const problem *on, frame *f, const double *s, const double *hats,
                       lanes weight, const particle_result *step) {
  EACH(i, DIM) EACH(v, VERTICES) {
    lanes by_F = ZERO, by_change = ZERO;
    EACH(a, DIM) by_F += hat_slope(on, s, v, a) * step->at->F[i][a];
    EACH(a, DIM) by_change += hat_slope(on, s, v, a) * step->at->change[i][a];
    f->force[v][i] += weight * (hats[v] * step->at->x[i] + by_F - by_change);
    f[1].force[v][i] += weight * by_change;
  }
}

/* Each step's displacement and first volume, and the chain that they make. Gives the last volume. */
INLINE lanes follow(const problem *on, const workspace *in, int offset, const double *s,
                    batch *sums) {
  double hats[VERTICES], volume_hats[VOLUMES];
  hats_at(s, hats), volume_hats_at(s, volume_hats);
  const frame *f = in->frames + offset;
  lanes x[DIM], volume = mix(volume_hats, VOLUMES, f->volume, 1);
  EACH(i, DIM) x[i] = mix(hats, VERTICES, &f->shift[0][i], DIM);
  for (int k = 1; k <= on->steps; k++) {
    particle_state w = {.volume = volume, .inverse = 1 / volume};
    if (DIM == 3) sums->least_volume = lanes_min(sums->least_volume, volume);
    if (GENERAL) find_place(on, f + k - 1, s, hats, sums, w.at);
    if (PAYS_TO_MOVE) EACH(i, DIM) {
      lanes next = mix(hats, VERTICES, &f[k].shift[0][i], DIM);
      w.u[i] = next - x[i], x[i] = next;
    }
    volume = mix(volume_hats, VOLUMES, f[k].volume, 1);
    lanes rates[2] = {0};
    RUN(particle_rates, rates, &w);
    in->links[offset + k].t = rates[0], in->links[offset + k].r = rates[1];
    particle_state *kept = in->states + offset + k;
    EACH(i, DIM) kept->u[i] = w.u[i];
    kept->volume = w.volume, kept->inverse = w.inverse;
    if (GENERAL) *kept->at = *w.at;
  }
  if (DIM == 3) sums->least_volume = lanes_min(sums->least_volume, volume);
  sum_links(in->links + offset, on->steps);
  return volume;
}

INLINE particle_result step_of(const problem *on, const workspace *in, int index) {
  particle_state w = in->states[index];
  particle_result result = {0};
  EACH(c, CHANNELS) w.before[c] = in->rho[(index - 1) * CHANNELS + c];
  EACH(c, CHANNELS) w.after[c] = in->rho[index * CHANNELS + c];
  RUN(particle_step, &result, &w);
  return result;
}

/* The particle at `s` in its cell stands for the volume `share`. */
INLINE void visit_particle(const problem *on, const workspace *in, const double *s, double share,
                           int curvature, batch *sums) {
  const int K = on->steps, paths = STAR ? on->paths : 1;
  double hats[VERTICES], volume_hats[VOLUMES];
  lanes X[DIM], last_volumes[paths];
  sample first;
  hats_at(s, hats);
  EACH(i, DIM) X[i] = sums->origin[i] + s[i] * on->spacing[i];
  int occupied = !STAR && look_from(on, in->frames, on->images[0], X, hats, &first);
  for (int p = 0; p < paths; p++)
    occupied |= look_from(on, in->frames + p * (K + 1) + K, on->images[p + !STAR], X, hats, in->lasts + p);
  if (!occupied && !GENERAL && (on->positive || !CARRIES_MASS)) return; /* Vacuum costs nothing. */

  volume_hats_at(s, volume_hats);
  lanes first_weight = MASKED && !STAR ? first.value[LAYERS - 1] : ZERO + 1;
  for (int p = 0; p < paths; p++) {
    last_volumes[p] = follow(on, in, p * (K + 1), s, sums);
    lanes *last = in->rho + (p * (K + 1) + K) * CHANNELS;
    EACH(c, CHANNELS) last[c] = in->lasts[p].value[c] * (CARRIES_MASS ? last_volumes[p] : ZERO + 1);
    if (FISHER_RAO) EACH(c, CHANNELS) last[c] += SMOOTHING_WIDTH(on);
    in->weights[p] = share * K * on->weights[p] * first_weight;
    if (MASKED) in->weights[p] = in->weights[p] * in->lasts[p].value[LAYERS - 1] + 1e-100;
  }
  const int positive = PAYS_TO_MOVE && on->positive;
  for (int c = 0; c < CHANNELS; c++) {
    lanes start = STAR ? centre_of(in->links, paths, K, in->weights, positive, in->rho + c, CHANNELS)
                       : first.value[c] * (CARRIES_MASS ? in->states[1].volume : ZERO + 1);
    if (FISHER_RAO && !STAR) start += SMOOTHING_WIDTH(on);
    for (int p = 0; p < paths; p++) {
      lanes *rho = in->rho + p * (K + 1) * CHANNELS + c;
      rho[0] = start;
      fill_path(in->links + p * (K + 1), K, positive, rho, CHANNELS);
    }
  }

  for (int p = 0; p < paths; p++) {
    frame *f = in->frames + p * (K + 1);
    lanes weight = in->weights[p], terms[IMAGE_TERMS] = {0}, total = ZERO;
    lanes pull[DIM] = {0}, first_rate[CHANNELS] = {0}, last_rate[CHANNELS] = {0};
    for (int k = K; k > 0; k--) {
      particle_result step = step_of(on, in, p * (K + 1) + k);
      EACH(n, IMAGE_TERMS) terms[n] += step.terms[n];
      if (GENERAL) push_place(on, f + k - 1, s, hats, weight, &step);
      if (curvature) sums->inertia += weight * step.inertia;
      if (PAYS_TO_MOVE) EACH(i, DIM) {
        lanes next = weight * step.u[i];
        EACH(v, VERTICES) f[k].force[v][i] += hats[v] * (next - pull[i]);
        pull[i] = next;
      }
      EACH(v, VOLUMES) f[k - 1].pressure[v] += volume_hats[v] * (weight * step.volume);
      EACH(c, CHANNELS) {
        if (L1) { /* The inner masses are blends of the ends, so their slopes count too. */
          lanes late = weight / K * ((double)(k - 1) * step.before[c] + (double)k * step.after[c]);
          last_rate[c] += late, first_rate[c] += weight * (step.before[c] + step.after[c]) - late;
        } else { /* The inner masses are optimal, so their slopes vanish. */
          first_rate[c] = weight * step.before[c];
          if (k == K) last_rate[c] = weight * step.after[c];
        }
      }
    }
    if (PAYS_TO_MOVE) EACH(i, DIM) EACH(v, VERTICES) f->force[v][i] -= hats[v] * pull[i];
    EACH(n, IMAGE_TERMS) total += terms[n];

    lanes last_weight = MASKED ? in->lasts[p].value[LAYERS - 1] : ZERO + 1;
    lanes cost = share * K * on->weights[p] * total;
    push_end(f + K, in->lasts + p, last_rate, last_volumes[p], cost * first_weight, hats, volume_hats);
    if (!STAR)
      push_end(f, &first, first_rate, in->states[1].volume, cost * last_weight, hats, volume_hats);
    lanes *parts = sums->parts + p * PARTS;
    EACH(n, IMAGE_TERMS) parts[n] += share * K * first_weight * last_weight * terms[n];
  }
  if (curvature) add_curvature(on, in, &first, sums);
}
