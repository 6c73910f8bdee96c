/* The masses of many particles, by the method of chain.h. */
#include <stdlib.h>

#include "lanes.h"
#include "chain.h"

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
