/* The sweep's formulas as a C peer for sweep.py. No part of the package. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))

typedef struct { double a, b, c, d, det, t1, t0, odds; } table;

INLINE double efficiency(int which, table s) {
  double n1 = s.a + s.b, n0 = s.c + s.d, effect, top1, bottom1, top0, bottom0;
  if (which == 0) {
    effect = s.det / (n1 * n0);
    top1 = s.a * s.b, bottom1 = n1 * n1, top0 = s.c * s.d, bottom0 = n0 * n0;
  } else if (which == 1) {
    effect = log(s.a * n0 / (s.c * n1));
    top1 = s.b, bottom1 = s.a, top0 = s.d, bottom0 = s.c;
  } else if (which == 2) {
    effect = s.odds;
    top1 = n1 * n1, bottom1 = s.a * s.b, top0 = n0 * n0, bottom0 = s.c * s.d;
  } else {
    double h1 = log1p(s.a / s.b), h0 = log1p(s.c / s.d);
    effect = log(h1 / h0);
    top1 = s.a, bottom1 = s.b * h1 * h1, top0 = s.c, bottom0 = s.d * h0 * h0;
  }
  bottom1 *= s.t1, bottom0 *= s.t0;
  return effect * effect * bottom1 * bottom0 / (top1 * bottom0 + top0 * bottom1);
}

INLINE void store(int which, table s, double z2, double floor, double *plain, double *final) {
  double e = efficiency(which, s), k = e * (0.5 / z2);
  table t = {s.a + k, s.b + k, s.c + k, s.d + k, s.det + k * (s.a + s.d - s.b - s.c), s.t1, s.t0};
  if (which == 2) t.odds = log(t.a * t.d / (t.b * t.c));
  *plain = e;
  *final = ceil(fmax(z2 / fmin(e, efficiency(which, t)), floor) * (1 - 1e-12));
}

void sweep(long means, long thresholds, long count, double z2, const double *mean,
           const double *threshold, const double *restrict prevalence, double *restrict plain,
           double *restrict final, uint8_t *restrict status) {
  long layer = means * thresholds * count;
#pragma omp parallel for collapse(2)
  for (long i = 0; i < means; i++)
    for (long j = 0; j < thresholds; j++) {
      double x = (threshold[j] - mean[i]) * M_SQRT1_2, y = threshold[j] * M_SQRT1_2;
      double se = erfc(x) / 2, fnr = erfc(-x) / 2, sp = erfc(-y) / 2, fpr = erfc(y) / 2;
      double odds = log1p((se - fpr) / (fnr * fpr));
      long row = (i * thresholds + j) * count;
#pragma GCC ivdep
      for (long m = 0; m < count; m++) {
        double p = prevalence[m], a = p * se, b = (1 - p) * fpr, c = p * fnr, d = (1 - p) * sp;
        table s = {a, b, c, d, p * (1 - p) * (se - fpr), a + b, c + d, odds};
#pragma GCC unroll 4
        for (int which = 0; which < 4; which++)
          store(which, s, z2, 10 / p, plain + which * layer + row + m, final + which * layer + row + m);
      }
      for (int which = 0; which < 4; which++)
        memset(status + which * layer + row, se > fpr ? 1 : 2, count);
    }
}
