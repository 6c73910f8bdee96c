/* A particle's masses under the Fisher-Rao source.

   With s the root of the mass, step k costs t_k s_{k-1}^2 + (s_k - s_{k-1})^2 / r_k. That is
   quadratic, and elimination from the last frame K gives s_k = from_previous s_{k-1} + from_last s_K.
   Both factors are positive, so no mass is ever negative. */

typedef struct {
  lanes t, r; /* These belong to the step that ends at this frame. */
  lanes R;    /* This is half the sum of r up to here. */
  lanes from_previous, from_last;
} link;

INLINE lanes root_of(lanes mass) { return lanes_sqrt(lanes_max(mass, ZERO)); }

/* `path` has the frames 0 to `steps`. */
INLINE void sum_links(link *path, int steps) {
  path[0].R = ZERO;
  for (int k = 1; k <= steps; k++) path[k].R = path[k - 1].R + 0.5 * path[k].r;
  path[steps].from_previous = ZERO, path[steps].from_last = ZERO + 1;
  for (int k = steps - 1; k > 0; k--) {
    const link next = path[k + 1];
    lanes share = 1 / (next.r + path[k].r * (next.t * next.r + 1 - next.from_previous));
    path[k].from_previous = share * next.r;
    path[k].from_last = share * path[k].r * next.from_last;
  }
}

/* Fill in rho between its two ends. Frames are `stride` apart. */
INLINE void fill_path(const link *path, int steps, int positive, lanes *rho, int stride) {
  lanes root = root_of(rho[0]), last = root_of(rho[steps * stride]);
  for (int k = 1; k < steps; k++) {
    root = path[k].from_previous * root + path[k].from_last * last;
    rho[k * stride] = root * root;
  }
}

/* The mass at the centre of a star of paths, whose last masses are in rho. */
INLINE lanes centre_of(const link *links, int paths, int steps, const lanes *weights, int positive,
                       const lanes *rho, int stride) {
  lanes pull = ZERO, curvature = ZERO;
  for (int p = 0; p < paths; p++) {
    const link first = links[p * (steps + 1) + 1];
    pull += weights[p] * first.from_last / first.r * root_of(rho[(p * (steps + 1) + steps) * stride]);
    curvature += weights[p] * (first.t + (1 - first.from_previous) / first.r);
  }
  return pull * pull / (curvature * curvature);
}
