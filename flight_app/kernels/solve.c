/* Stage two's linear system. An edge is stored once and applied in both directions. */
#include <math.h>
#include <string.h>

#include "kernels.h"
#include "simd.h"

#define EACH(v) UNROLLED for (int v = 0; v < vectors; v++)
enum { MOST = AL_CLASS_GROUP / 4 };

void al_normalise(const int32_t *target, float *weight, int nodes, int width, float alpha, float *work) {
    memset(work, 0, (size_t)nodes * sizeof *work);
    const int32_t *to = target;
    float *w = weight;
    for (int node = 0; node < nodes; node++) {
        float degree = 0;
        for (int n = width; n > 0; n--) {
            float edge = *w++;
            degree += edge;
            work[*to++] += edge;
        }
        work[node] += degree;
    }
    for (int node = 0; node < nodes; node++) work[node] = 1 / sqrtf(work[node] + 1e-12f);
    for (int node = 0; node < nodes; node++) {
        float scale = alpha * work[node];
        for (int n = width; n > 0; n--) *weight++ *= scale * work[*target++];
    }
}

/* One edge, both ways: sum += w * from, and to -= w * own. */
INLINE void exchange(const float *from, float *to, f4 w, const f4 *own, f4 *sum, const int vectors) {
#if defined(__arm__)
    if (vectors == 4) { /* no intrinsic moves four registers at once */
        __asm__ volatile("vldmia %4, {d0-d7}\n"
                         "vmla.f32 %q0, %q6, q0\n vmla.f32 %q1, %q6, q1\n"
                         "vmla.f32 %q2, %q6, q2\n vmla.f32 %q3, %q6, q3\n"
                         "vldmia %5, {d0-d7}\n"
                         "vmls.f32 q0, %q6, %q7\n vmls.f32 q1, %q6, %q8\n"
                         "vmls.f32 q2, %q6, %q9\n vmls.f32 q3, %q6, %q10\n"
                         "vstmia %5, {d0-d7}"
                         : "+&w"(sum[0]), "+&w"(sum[1]), "+&w"(sum[2]), "+&w"(sum[3])
                         : "r"(from), "r"(to), "w"(w), "w"(own[0]), "w"(own[1]), "w"(own[2]), "w"(own[3])
                         : "q0", "q1", "q2", "q3", "memory");
        return;
    }
#endif
    EACH(v) sum[v] = f4_mla(sum[v], w, f4_next(&from));
    EACH(v) f4_put(&to, f4_mls(f4_load(to), w, own[v]));
}

/* q -= W p */
INLINE void spread(const int32_t *target, const float *weight, int nodes, int width, const float *p, float *q,
                   const int vectors) {
    const float *next = p;
    float *out = q;
    for (int node = 0; node < nodes; node++) {
        f4 own[MOST], sum[MOST];
        EACH(v) own[v] = f4_next(&next), sum[v] = f4_all(0);
        for (int n = width; n > 0; n--) {
            size_t at = (size_t)*target++ * 4 * vectors;
            exchange(p + at, q + at, f4_splat(weight++), own, sum, vectors);
        }
        EACH(v) f4_put(&out, f4_sub(f4_load(out), sum[v]));
    }
}

INLINE void dot(const float *a, const float *b, int nodes, float *result, const int vectors) {
    f4 sum[MOST];
    EACH(v) sum[v] = f4_all(0);
    for (int node = 0; node < nodes; node++) EACH(v) sum[v] = f4_mla(sum[v], f4_next(&a), f4_next(&b));
    EACH(v) f4_store(result + 4 * v, sum[v]);
}

/* A class that has converged, or never had a label, takes steps of zero. */
INLINE void ratios(const float *above, const float *below, f4 *ratio, const int vectors) {
    float each[AL_CLASS_GROUP];
    for (int c = 0; c < 4 * vectors; c++) each[c] = below[c] > 1e-20f ? above[c] / below[c] : 0;
    EACH(v) ratio[v] = f4_load(each + 4 * v);
}

/* a += by * b, class by class */
INLINE void advance(float *a, const float *b, const f4 *by, int nodes, const int vectors) {
    for (int node = 0; node < nodes; node++) EACH(v) f4_put(&a, f4_mla(f4_load(a), by[v], f4_next(&b)));
}

INLINE void solve_group(const int32_t *target, const float *weight, int nodes, int width, float *scores,
                        int columns, int steps, float *work, const int vectors) {
    size_t row = 4 * vectors, size = nodes * row;
    float *f = work, *r = f + size, *p = r + size, *q = p + size;
    float before[AL_CLASS_GROUP], after[AL_CLASS_GROUP], curvature[AL_CLASS_GROUP];
    f4 by[MOST];
    al_take(scores, columns, NULL, nodes, 4 * vectors, r, 4 * vectors);
    memset(f, 0, size * sizeof *f);
    memcpy(p, r, size * sizeof *p);
    memcpy(q, r, size * sizeof *q);
    dot(r, r, nodes, before, vectors);
    for (int step = 1; step <= steps; step++) {
        spread(target, weight, nodes, width, p, q, vectors);
        dot(p, q, nodes, curvature, vectors);
        ratios(before, curvature, by, vectors);
        advance(f, p, by, nodes, vectors);
        if (step == steps) break;
        EACH(v) by[v] = f4_sub(f4_all(0), by[v]);
        advance(r, q, by, nodes, vectors);
        dot(r, r, nodes, after, vectors);
        ratios(after, before, by, vectors);
        memcpy(before, after, row * sizeof *before);
        const float *residual = r;
        float *direction = p, *copy = q;
        for (int node = 0; node < nodes; node++) EACH(v) {
            f4 next = f4_mla(f4_next(&residual), by[v], f4_load(direction));
            f4_put(&direction, next);
            f4_put(&copy, next);
        }
    }
    al_take(f, 4 * vectors, NULL, nodes, 4 * vectors, scores, columns);
}

void al_solve(const int32_t *target, const float *weight, int nodes, int width, float *scores, int columns,
              int steps, float *work) {
    for (int first = 0; first < columns; first += AL_CLASS_GROUP) {
        switch ((columns - first) / 4) { /* a copy for each width keeps a node's scores in registers */
        case 1: solve_group(target, weight, nodes, width, scores + first, columns, steps, work, 1); break;
        case 2: solve_group(target, weight, nodes, width, scores + first, columns, steps, work, 2); break;
        case 3: solve_group(target, weight, nodes, width, scores + first, columns, steps, work, 3); break;
        default: solve_group(target, weight, nodes, width, scores + first, columns, steps, work, 4);
        }
    }
}
