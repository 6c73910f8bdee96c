/* Point location on a pixel grid, which is arithmetic. Mirrors GridLocator in locators.py. */

typedef struct {
  double spacing[3];
  int32_t cells[3], periodic;
  int32_t first[3], size[3]; /* the box of nodes that the window holds */
  const int32_t *origins;    /* each local cell's first vertex, as indices into the grid */
} locator;

typedef struct {
  lanes origin[DIM];
  double size;
} places;

/* Place the cells, or with `low` their pieces. */
INLINE void place_cells(const locator *grid, const int *cell, const lanes *low, double size,
                        places *at, lanes *coordinates) {
  EACH(i, DIM) EACH(l, LANES) at->origin[i][l] = grid->origins[DIM * cell[l] + i];
  if (low) EACH(i, DIM) at->origin[i] += low[i];
  at->size = size;
  /* Unless a term reads x all cells are alike, and the compiler moves the geometry out of the loop. */
  EACH(v, VERTICES) EACH(i, DIM)
    coordinates[3 * v + i] = ((READS_X ? at->origin[i] : ZERO) + BIT(v, i) * size) * grid->spacing[i];
}

/* Find x + u, for x at `reference` in each cell. Returns whether a point left the window. */
INLINE lane_bits locate(const locator *grid, const places *at, const lanes *coordinates,
                        const double *reference, const lanes *u, location *found) {
  lane_bits missed = {0};
  lanes index = ZERO;
  EACH(i, DIM) {
    double cells = grid->cells[i], rate = 1 / grid->spacing[i];
    lanes x = at->origin[i] + at->size * reference[i] + u[i] * rate;
    lanes inside = x;
    if (!grid->periodic) inside = lanes_min(lanes_max(x, ZERO), ZERO + cells);
    /* A point that has not moved stays in its own cell, so no direction is favoured at u = 0. */
    lanes cell = lanes_floor(inside + 1e-11 * (0.5 - reference[i]));
    if (!grid->periodic) cell = lanes_min(lanes_max(cell, ZERO), ZERO + (cells - 1));
    found->reference[i] = inside - cell;
    EACH(k, DIM) found->rate[i][k] = i == k ? choose(x == inside, ZERO + rate, ZERO) : ZERO;
    cell -= grid->first[i];
    if (grid->periodic) cell -= cells * lanes_floor((cell + 0.5) * (1 / cells));
    lanes held = lanes_min(lanes_max(cell, ZERO), ZERO + (grid->size[i] - 2));
    if (SCALARS) missed |= (lane_bits)(held - cell) & INT64_MAX;
    index = index * (double)grid->size[i] + held;
  }
  *(lane_ints *)found->first = __builtin_convertvector(index, lane_ints);
  return missed;
}

/* Where in the window a vertex of the cell found in lane l lies. */
INLINE int64_t window_node(const locator *grid, const location *found, int vertex, int l) {
  int64_t offset = 0;
  EACH(i, DIM) offset = offset * grid->size[i] + BIT(vertex, i);
  return found->first[l] + offset;
}
