/* One batch of cells in one frame: its deformation gradient, its volume, and the forces on it. */

#define VERTICES (1 << DIM)
#define BIT(vertex, axis) ((vertex) >> (axis) & 1)
#define POWER(n) (DIM == 2 ? (n) * (n) : (n) * (n) * (n))
#define SIDE 3 /* Simpson's rule has three points along a side. */
#define POINTS POWER(SIDE)
#define LINES (POINTS / SIDE)
/* det F is bilinear in 2-D and triquadratic in 3-D, so its values at these nodes give it exactly. */
#define VOLUME_SIDE (DIM == 2 ? 2 : SIDE)
#define VOLUMES POWER(VOLUME_SIDE)
#define DIGIT(n, base, axis) ((axis) == 0 ? (n) % (base) : (axis) == 1 ? (n) / (base) % (base) : (n) / ((base) * (base)))

typedef struct {
  lanes shift[VERTICES][DIM], force[VERTICES][DIM];
  /* A derivative along an axis is constant on the lines along it. */
  lanes strain[DIM][LINES][DIM], stress[DIM][LINES][DIM];
  lanes volume[VOLUMES], pressure[VOLUMES];
} frame;

/* The line along `axis` through point q. */
INLINE int line_of(int q, int axis) {
  int line = 0, unit = 1;
  EACH(a, DIM) if (a != axis) line += unit * DIGIT(q, SIDE, a), unit *= SIDE;
  return line;
}

/* The weight on a line of the edge that starts at `vertex` and runs along `axis`. */
INLINE double edge_share(int vertex, int axis, int line) {
  double share = 1;
  EACH(a, DIM) if (a != axis) {
    double s = DIGIT(line, SIDE, a - (a > axis)) / (SIDE - 1.0);
    share *= BIT(vertex, a) ? s : 1 - s;
  }
  return share;
}

INLINE double point_weight(int q) {
  double weight = 1;
  EACH(a, DIM) weight *= DIGIT(q, SIDE, a) == 1 ? 4 / 6.0 : 1 / 6.0;
  return weight;
}

INLINE int point_of_volume(int v) {
  int q = 0, unit = 1;
  EACH(a, DIM) q += unit * DIGIT(v, VOLUME_SIDE, a) * (SIDE - 1) / (VOLUME_SIDE - 1), unit *= SIDE;
  return q;
}

INLINE void hats_at(const double *s, double *hats) {
  EACH(v, VERTICES) {
    hats[v] = 1;
    EACH(a, DIM) hats[v] *= BIT(v, a) ? s[a] : 1 - s[a];
  }
}

INLINE void volume_hats_at(const double *s, double *hats) {
  if (VOLUME_SIDE == 2) return hats_at(s, hats);
  double along[DIM][3];
  EACH(a, DIM) {
    along[a][0] = (1 - s[a]) * (1 - 2 * s[a]);
    along[a][1] = 4 * s[a] * (1 - s[a]);
    along[a][2] = s[a] * (2 * s[a] - 1);
  }
  EACH(v, VOLUMES) {
    hats[v] = 1;
    EACH(a, DIM) hats[v] *= along[a][DIGIT(v, 3, a)];
  }
}

INLINE void gradient_at(const frame *f, int q, lanes F[DIM][DIM]) {
  EACH(a, DIM) EACH(i, DIM) F[i][a] = f->strain[a][line_of(q, a)][i] + (double)(i == a);
}

/* Fills in the cofactors, and returns the determinant. */
INLINE lanes cofactors(lanes F[DIM][DIM], lanes G[DIM][DIM]) {
  EACH(i, DIM) EACH(a, DIM) {
    int j = (i + 1) % DIM, k = (i + 2) % DIM, b = (a + 1) % DIM, c = (a + 2) % DIM;
    G[i][a] = DIM == 3 ? F[j][b] * F[k][c] - F[j][c] * F[k][b] : i == a ? F[j][b] : -F[j][b];
  }
  lanes determinant = ZERO;
  EACH(a, DIM) determinant += F[0][a] * G[0][a];
  return determinant;
}

/* Finds the strains and volumes from the vertices' shifts. Returns the least volume, which is not
   positive at a fold. */
static lanes deform(frame *restrict f, const double *restrict rate) {
  lanes least = ZERO + 1;
  EACH(a, DIM) EACH(i, DIM) {
    lanes edges[VERTICES];
    EACH(v, VERTICES) if (!BIT(v, a)) edges[v] = (f->shift[v | 1 << a][i] - f->shift[v][i]) * rate[a];
    EACH(line, LINES) {
      lanes sum = ZERO;
      EACH(v, VERTICES) if (!BIT(v, a)) sum += edge_share(v, a, line) * edges[v];
      f->strain[a][line][i] = sum, f->stress[a][line][i] = ZERO;
    }
  }
  EACH(v, VERTICES) EACH(i, DIM) f->force[v][i] = ZERO;
  EACH(v, VOLUMES) {
    lanes F[DIM][DIM], G[DIM][DIM];
    gradient_at(f, point_of_volume(v), F);
    least = lanes_min(least, f->volume[v] = cofactors(F, G));
    f->pressure[v] = ZERO;
  }
  return least;
}

/* The transpose of `deform`: stress and pressure become forces on the vertices. */
static void react(frame *restrict f, const double *restrict rate) {
  EACH(v, VOLUMES) {
    lanes F[DIM][DIM], G[DIM][DIM];
    gradient_at(f, point_of_volume(v), F);
    cofactors(F, G);
    EACH(a, DIM) EACH(i, DIM) f->stress[a][line_of(point_of_volume(v), a)][i] += f->pressure[v] * G[i][a];
  }
  EACH(a, DIM) EACH(i, DIM) EACH(v, VERTICES) if (!BIT(v, a)) {
    lanes sum = ZERO;
    EACH(line, LINES) sum += edge_share(v, a, line) * f->stress[a][line][i];
    f->force[v | 1 << a][i] += sum * rate[a], f->force[v][i] -= sum * rate[a];
  }
}
