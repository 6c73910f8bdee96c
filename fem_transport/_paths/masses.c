/* The masses of many particles, by the method of chain.h. masses.py defines DIM and CHANNELS. */
#include <stdlib.h>

#include "lanes.h"
#include "chain.h"
#include "place.h"
#include "spline.h"

typedef struct {
  const domain *mesh;
  const spline *images[2];
  const double *ends;    /* (nodes, 2, DIM + 1): the first and the last shift and volume */
  const double *outside; /* (2, DIM, DIM): how those shifts go on beyond the mesh */
  const double *rates;   /* (nodes, steps, 2): t and r */
  int64_t steps, carries_mass, positive;
} path;

/* Find the particle's masses and places at the ends, and its rates. At the end `own` it is a pixel
   with these values, and all masses are for a unit of volume there. */
INLINE void follow(const path *of, const double *X, int own, const double *values, int lane,
                   lanes masses[2][CHANNELS], double *places, double *restrict rates) {
  place at = place_of(of->mesh, X, NULL);
  double hats[VERTICES], ends[2][DIM + 1] = {0};
  EACH(v, VERTICES) hats[v] = hat(at.s, v, -1);
  EACH(v, VERTICES) EACH(e, 2) EACH(i, DIM + 1)
    ends[e][i] += hats[v] * of->ends[(2 * at.nodes[v] + e) * (DIM + 1) + i];
  for (int k = 0; k < 2 * of->steps; k++) {
    double sum = 0;
    EACH(v, VERTICES) sum += hats[v] * of->rates[2 * of->steps * at.nodes[v] + k];
    rates[k] = sum;
  }
  EACH(e, 2) {
    double Y[DIM], value[CHANNELS];
    EACH(i, DIM) {
      Y[i] = X[i] + ends[e][i];
      EACH(a, DIM) Y[i] += of->outside[(e * DIM + i) * DIM + a] * at.beyond[a];
      places[e * DIM + i] = Y[i];
    }
    if (e == own) EACH(c, CHANNELS) value[c] = values[c];
    else value_at(of->images[e], Y, value);
    EACH(c, CHANNELS) masses[e][c][lane] = of->carries_mass ? value[c] * ends[e][DIM] : value[c];
    if (e == own) rates[2 * of->steps] = 1 / ends[e][DIM];
  }
}

/* Leave only the part of each mass that one end accounts for. The two ends have the shares that
   they have in the blend which the particle would follow if moving cost nothing. */
INLINE void keep_share(const link *links, int steps, int end, lanes *masses) {
  lanes first = lanes_fabs(masses[0]) + 1e-100, last = lanes_fabs(masses[steps]) + 1e-100;
  lanes whole = ZERO, gone = ZERO;
  for (int k = 1; k <= steps; k++) whole += links[k].r;
  for (int k = 1; k < steps; k++) {
    gone += links[k].r;
    lanes early = lanes_max(whole - gone, ZERO) * first, late = gone * last;
    masses[k] *= (end ? late : early) / (early + late);
  }
  masses[end ? 0 : steps] = ZERO;
}

/* Find the masses (count, frames, CHANNELS) from the frame `from` on, and the particles' places
   (count, 2, DIM) at the ends. If they are the pixels of the end `own`, with these `values`, they
   get its share of the masses, for a unit of volume there. */
int carry(const path *of, int64_t count, const double *X, int64_t own, const double *values,
          int64_t from, int64_t frames, double *found, double *places) {
  const int steps = of->steps, width = 2 * steps + 1;
  link *links = aligned_alloc(sizeof(lanes), (steps + 1) * (sizeof(link) + 3 * sizeof(lanes)));
  if (!links) return 1;
  lanes *masses = (lanes *)(links + steps + 1);
  double *rates = (double *)(masses + steps + 1);
  for (int64_t start = 0; start < count; start += LANES) {
    lanes ends[2][CHANNELS], unit = ZERO + 1;
    for (int l = 0; l < LANES; l++) {
      int64_t p = start + l < count ? start + l : start;
      const double *value = own < 0 ? NULL : values + CHANNELS * p;
      follow(of, X + DIM * p, own, value, l, ends, places + 2 * DIM * p, rates + l * width);
    }
    for (int k = 0; k < steps; k++) {
      lanes t, r;
      EACH(l, LANES) t[l] = rates[l * width + 2 * k], r[l] = rates[l * width + 2 * k + 1];
      links[k + 1].t = t, links[k + 1].r = r;
    }
    if (own >= 0) EACH(l, LANES) unit[l] = rates[l * width + 2 * steps];
    sum_links(links, steps);
    for (int c = 0; c < CHANNELS; c++) {
      masses[0] = ends[0][c], masses[steps] = ends[1][c];
      fill_path(links, steps, of->positive, masses, 1);
      if (own >= 0) keep_share(links, steps, own, masses);
      for (int l = 0; l < LANES && start + l < count; l++)
        for (int k = 0; k < frames; k++)
          found[((start + l) * frames + k) * CHANNELS + c] = unit[l] * masses[from + k][l];
    }
  }
  free(links);
  return 0;
}

/* Find the masses (count, CHANNELS) at a barycentre, from the rates (paths, count, steps, 2), the
   last masses (paths, count, CHANNELS) and the weights (paths, count). */
int meet(int64_t paths, int64_t count, int64_t steps, int64_t positive, const double *rates,
         const double *last, const double *weights, double *found) {
  const int all = paths * (steps + 1);
  link *links = aligned_alloc(sizeof(lanes), all * (sizeof(link) + 2 * sizeof(lanes)));
  if (!links) return 1;
  lanes *masses = (lanes *)(links + all), *shares = masses + all;
  for (int64_t start = 0; start < count; start += LANES) {
    for (int c = 0; c < CHANNELS; c++) {
      for (int p = 0; p < paths; p++) {
        link *own = links + p * (steps + 1);
        for (int l = 0; l < LANES; l++) {
          int64_t row = p * count + (start + l < count ? start + l : start);
          const double *rate = rates + 2 * steps * row;
          for (int k = 1; k <= steps; k++, rate += 2) own[k].t[l] = rate[0], own[k].r[l] = rate[1];
          masses[p * (steps + 1) + steps][l] = last[row * CHANNELS + c], shares[p][l] = weights[row];
        }
        sum_links(own, steps);
      }
      lanes centre = centre_of(links, paths, steps, shares, positive, masses, 1);
      for (int l = 0; l < LANES && start + l < count; l++) found[(start + l) * CHANNELS + c] = centre[l];
    }
  }
  free(links);
  return 0;
}
