/* The masses that one particle carries along its paths, for given positions.

   Each of the two files below defines a `link` for a step, and the functions `sum_links`,
   `fill_path` and `centre_of`. The macro FISHER_RAO chooses between them. */

INLINE int any(lane_bits condition) {
  int64_t found = 0;
  EACH(l, LANES) found |= condition[l];
  return found != 0;
}

#if FISHER_RAO
#include "chain_fisher_rao.h"
#else
#include "chain_quadratic.h"
#endif
