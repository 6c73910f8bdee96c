/* A particle's masses under the quadratic source.

   Step k costs t_k rho_{k-1} + (rho_k - rho_{k-1})^2 / r_k. Wherever rho > 0, the minimiser is
   rho_k = c + R_k flux + S_k, with the sums R and S below. It is convex in R, so it touches zero in
   one stretch at most, and shooting from both ends finds that in O(K). */

typedef struct {
  lanes t, r; /* of the step that ends at this frame */
  lanes R, S;
} link;

/* `path` has the frames 0 to `steps`. */
INLINE void sum_links(link *path, int steps) {
  lanes drift = ZERO, R = ZERO, S = ZERO;
  path[0].R = path[0].S = ZERO;
  for (int k = 1; k <= steps; k++) {
    if (k > 1) drift += path[k].t;
    path[k].R = R += 0.5 * path[k].r;
    path[k].S = S += 0.5 * path[k].r * drift;
  }
}

/* The least flux from `first` that stays at or above zero, and the frame that sets it. */
INLINE lanes shoot(const link *path, int steps, lanes first, lanes last, lanes *frame, lanes *R) {
  lanes flux = (last - first - path[steps].S) / path[steps].R;
  *frame = ZERO + steps, *R = path[steps].R;
  for (int k = 1; k < steps; k++) {
    lanes needed = -(first + path[k].S) / path[k].R;
    lane_bits higher = needed > flux;
    flux = choose(higher, needed, flux);
    *frame = choose(higher, ZERO + k, *frame), *R = choose(higher, path[k].R, *R);
  }
  return flux;
}

/* Fill in rho between its two ends. Frames are `stride` apart. */
INLINE void fill_path(const link *path, int steps, int positive, lanes *rho, int stride) {
  const link end = path[steps];
  lanes first = rho[0], last = rho[steps * stride], least = ZERO;
  lanes flux = (last - first - end.S) / end.R;
  for (int k = 1; k < steps; k++)
    least = lanes_min(least, rho[k * stride] = first + path[k].R * flux + path[k].S);
  if (!positive || !any(least < 0)) return;

  lanes touch, unused, leave = ZERO + steps, arrival = ZERO + 1e100;
  flux = shoot(path, steps, first, last, &touch, &unused);
  for (int k = 1; k < steps; k++) {
    lanes allowed = (last - end.S + path[k].S) / (end.R - path[k].R);
    lane_bits lower = (allowed < arrival) & (ZERO + k >= touch);
    arrival = choose(lower, allowed, arrival), leave = choose(lower, ZERO + k, leave);
  }
  for (int k = 1; k < steps; k++) {
    lanes left = first + path[k].R * flux + path[k].S;
    lanes right = last - (end.R - path[k].R) * arrival - (end.S - path[k].S);
    lanes value = choose(ZERO + k < touch, left, choose(ZERO + k > leave, right, ZERO));
    rho[k * stride] = lanes_max(value, ZERO);
  }
}

/* The mass at the centre of a star of paths, whose last masses are in rho.

   The cost's derivative is concave and piecewise linear in it, so Newton's method rises to the
   root from the answer without a sign constraint, and ends there. */
INLINE lanes centre_of(const link *links, int paths, int steps, const lanes *weights, int positive,
                       const lanes *rho, int stride) {
  lanes centre = ZERO;
  for (int round = 0; round <= (positive && steps > 1 ? paths * steps : 0); round++) {
    lanes slope = ZERO, curvature = ZERO;
    for (int p = 0; p < paths; p++) {
      const link *path = links + p * (steps + 1);
      lanes last = rho[(p * (steps + 1) + steps) * stride], frame, R = path[steps].R;
      lanes flux = round ? shoot(path, steps, centre, last, &frame, &R) : (last - path[steps].S) / R;
      slope += weights[p] * (path[1].t - flux), curvature += weights[p] / R;
    }
    lanes next = centre - slope / curvature;
    if (positive) next = lanes_max(next, ZERO);
    int moved = any(next - centre > 1e-13 * next);
    centre = next;
    if (round && !moved) break;
  }
  return centre;
}
