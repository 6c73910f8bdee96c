/* The energy of a matching and its derivatives, over a range of the nodes in a rank's box.

   The integrands are FFCx's kernels `loss` and `strain`, which kernels.py puts before this file,
   with the macros DIM, CHANNELS, WIDTH and TAPS. A nodal array has one row for each component, and
   a cell goes by the number of its first node. So neighbouring cells fill the lanes. */

#define VERTICES (1 << DIM)
#define BIT(vertex, axis) ((vertex) >> (axis) & 1)

/* The features of one pixel. The last entry is its visibility. */
typedef float pixel __attribute__((vector_size(4 * WIDTH), aligned(4)));
typedef double loose_lanes __attribute__((vector_size(8 * LANES), aligned(8)));
#define AT(array, row, node) (*(loose_lanes *)((array) + (row) * on->nodes + (node)))

/* This mirrors _BoxInC in energy.py, which describes the arrays. */
typedef struct {
  int64_t nodes, most, strides[3], shape[3];
  double spacing[3], rate[3], constants[4], bend;
  const pixel *images[2];
  const double *origins, *counts, *roles, *stiffness;
  float *weights;
} box;

/* The kernels see one point with the weight one. */
#define RUN(kernel, result, state)                                                \
  do {                                                                            \
    lanes unit_cell[3 * VERTICES] = {0};                                          \
    EACH(v_, VERTICES) EACH(i_, DIM) unit_cell[3 * v_ + i_] = ZERO + BIT(v_, i_); \
    kernel((lanes *)(result), (const lanes *)(state), on->constants, unit_cell);  \
  } while (0)

#include "compare.h"

/* The rows of a survey. */
enum { WEIGHT, MISMATCH, STRAIN, BEND, CURVATURE };

/* The particles of a cell follow an additive sequence, which spreads any number of them evenly. */
static const double STEP[3] = {DIM == 2 ? 0.7548776662466927 : 0.8191725133961645,
                               DIM == 2 ? 0.5698402909980532 : 0.6710436067037893, 0.5497004779019703};

typedef struct {
  lanes u[VERTICES][DIM], force[VERTICES][DIM];
  int64_t nodes[VERTICES];
} cells;

/* The loss at the particles of a batch of cells. A survey first renews the particles' weights. */
INLINE lanes visit_particles(const box *on, cells *in, double volume, double *survey) {
  const int64_t n = in->nodes[0];
  lanes count = AT(on->counts, 0, n), first = ZERO, total = ZERO, origin[DIM];
  lanes curvature[VERTICES][DIM * (DIM + 1) / 2];
  if (survey) EACH(v, VERTICES) EACH(m, DIM * (DIM + 1) / 2) curvature[v][m] = ZERO;
  double most = 0;
  EACH(l, LANES) most = count[l] > most ? count[l] : most;
  EACH(a, DIM) origin[a] = AT(on->origins, a, n), first += origin[a] * (5.0 + 6 * a * a + 2 * a);
  for (int k = 0; k < most; k++) {
    float *kept = on->weights + n * on->most + k * LANES;
    lanes s[DIM], hats[VERTICES], weight, x[2][DIM];
    EACH(l, LANES) weight[l] = survey ? k < count[l] ? volume / count[l] : 0 : kept[l];
    EACH(a, DIM) s[a] = 0.5 + (first + (double)k) * STEP[a], s[a] -= lanes_floor(s[a]);
    EACH(v, VERTICES) {
      hats[v] = ZERO + 1;
      EACH(a, DIM) hats[v] *= BIT(v, a) ? s[a] : 1 - s[a];
    }
    EACH(i, DIM) {
      lanes half = ZERO, X = (origin[i] + s[i]) * on->spacing[i];
      EACH(v, VERTICES) half += 0.5 * hats[v] * in->u[v][i];
      x[0][i] = (X - half) * on->rate[i], x[1][i] = (X + half) * on->rate[i];
    }
    comparison found;
    compare(on, x, weight, survey != 0, &found);
    if (survey) {
      weight *= found.visibility;
      EACH(l, LANES) weight[l] = kept[l] = weight[l];
    }
    lanes squares[CHANNELS], result[1 + CHANNELS] = {0}, pull[DIM] = {0};
    EACH(c, CHANNELS) squares[c] = found.difference[c] * found.difference[c];
    RUN(loss, result, squares);
    total += weight * result[0];
    lanes *rates = result + 1;
    EACH(c, CHANNELS) {
      rates[c] *= 2 * weight;
      EACH(i, DIM) pull[i] += rates[c] * found.difference[c] * found.slope[i][c];
    }
    EACH(v, VERTICES) EACH(i, DIM) in->force[v][i] += hats[v] * pull[i];
    if (!survey) continue;
    AT(survey, WEIGHT, n) += weight;
    EACH(c, CHANNELS) AT(survey, MISMATCH, n) += weight * squares[c];
    EACH(i, DIM) EACH(j, i + 1) {
      lanes entry = ZERO;
      EACH(c, CHANNELS) entry += rates[c] * found.slope[i][c] * found.slope[j][c];
      EACH(v, VERTICES) curvature[v][i * (i + 1) / 2 + j] += hats[v] * entry;
    }
  }
  if (survey) EACH(v, VERTICES) EACH(m, DIM * (DIM + 1) / 2)
    AT(survey, CURVATURE + m, in->nodes[v]) += curvature[v][m];
  return total;
}

/* The strain's energy by the rule of the corners, where a derivative is the rise along an edge. */
INLINE lanes visit_corners(const box *on, cells *in, double volume, double *survey) {
  const int64_t n = in->nodes[0];
  lanes total = ZERO, share = AT(on->roles, DIM, n) * (volume / VERTICES);
  for (int v = 0; v < VERTICES; v++) {
    struct { lanes gradient[DIM][DIM], stiffness; } state = {.stiffness = AT(on->stiffness, 0, n)};
    struct { lanes energy, strain, stress[DIM][DIM]; } result = {0};
    EACH(i, DIM) EACH(a, DIM)
      state.gradient[i][a] = (in->u[v | 1 << a][i] - in->u[v & ~(1 << a)][i]) * (1 / on->spacing[a]);
    RUN(strain, &result, &state);
    total += share * result.energy;
    if (survey) AT(survey, STRAIN, n) += result.strain * (1.0 / VERTICES);
    EACH(i, DIM) EACH(a, DIM) {
      lanes force = share * result.stress[i][a] * (1 / on->spacing[a]);
      in->force[v | 1 << a][i] += force, in->force[v & ~(1 << a)][i] -= force;
    }
  }
  return total;
}

/* The squares of the second differences: along an axis at a node, and across two in a cell. */
INLINE lanes visit_bends(const box *on, const double *u, double *forces, int64_t n, double volume,
                         double *survey) {
  lanes density = ZERO, stiffness = volume * on->bend * on->bend * AT(on->stiffness, 0, n);
  EACH(a, DIM) EACH(b, a + 1) {
    int64_t p = on->strides[a], q = a == b ? -p : on->strides[b];
    double area = on->spacing[a] * on->spacing[b];
    lanes share = (a == b ? AT(on->roles, a, n) : 2 * AT(on->roles, DIM, n)) * (1 / (area * area));
    EACH(i, DIM) {
      lanes bend = AT(u, i, n) + AT(u, i, n + p + q) - AT(u, i, n + p) - AT(u, i, n + q);
      lanes force = 2 * stiffness * share * bend;
      density += share * bend * bend;
      AT(forces, i, n + p) -= force, AT(forces, i, n + q) -= force;
      AT(forces, i, n) += force, AT(forces, i, n + p + q) += force;
    }
  }
  if (survey) AT(survey, BEND, n) = density;
  return stiffness * density;
}

INLINE void visit(const box *on, int64_t start, int64_t stop, const double *u, double *forces,
                  double *parts, double *survey) {
  double volume = 1;
  lanes sums[3] = {0};
  EACH(a, DIM) volume *= on->spacing[a];
  for (int64_t n = start; n < stop; n += LANES) {
    cells in;
    EACH(v, VERTICES) {
      in.nodes[v] = n;
      EACH(a, DIM) in.nodes[v] += BIT(v, a) * on->strides[a];
      EACH(i, DIM) in.u[v][i] = AT(u, i, in.nodes[v]), in.force[v][i] = ZERO;
    }
    sums[0] += visit_particles(on, &in, volume, survey);
    sums[1] += visit_corners(on, &in, volume, survey);
    sums[2] += visit_bends(on, u, forces, n, volume, survey);
    EACH(i, DIM) EACH(v, VERTICES) AT(forces, i, in.nodes[v]) += in.force[v][i];
  }
  EACH(m, 3) EACH(l, LANES) parts[m] += sums[m][l];
}

/* Adds to `forces` and to the three `parts` of the energy, and to `survey` if there is one. */
void assemble(const box *shared, int64_t start, int64_t stop, const double *u, double *forces,
              double *parts, double *survey) {
  const box on = *shared;
  if (survey) visit(&on, start, stop, u, forces, parts, survey);
  else visit(&on, start, stop, u, forces, parts, 0);
}
