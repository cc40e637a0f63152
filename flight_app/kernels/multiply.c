/* Matrix products, four rows by one panel at a time: eight accumulators stay in registers. */
#include <math.h>

#include "kernels.h"
#include "simd.h"

INLINE float squared_length(const float *x, int count) {
    f4 lanes = f4_all(0);
    for (; count >= 4; count -= 4) {
        f4 v = f4_next(&x);
        lanes = f4_mla(lanes, v, v);
    }
    float sum = f4_sum(lanes);
    for (int i = 0; i < count; i++) sum += x[i] * x[i];
    return sum;
}

#define ACCUMULATE(lane)                                          \
    left = f4_next(&w), right = f4_next(&w);                      \
    UNROLLED for (int r = 0; r < 4; r++) {                        \
        sum[r][0] = f4_mla_lane(sum[r][0], left, four[r], lane);  \
        sum[r][1] = f4_mla_lane(sum[r][1], right, four[r], lane); \
    }

INLINE void product(const float *x, int stride, int rows, int inner, const float *packed, int panels,
                    float *out, const int as_distance) {
    for (int first = 0; first < rows; first += 4) {
        const float *row[4];
        float *to[4], length[4];
        for (int r = 0; r < 4; r++) {
            size_t at = first + r < rows ? first + r : rows - 1; /* a short tile repeats the last row */
            row[r] = x + at * stride;
            to[r] = out + at * panels * AL_PANEL;
            length[r] = as_distance ? squared_length(row[r], inner) : 0;
        }
        const float *w = packed;
        for (int panel = 0; panel < panels; panel++) {
            const float *from[4] = {row[0], row[1], row[2], row[3]};
            f4 sum[4][2], four[4], left = f4_next(&w), right = f4_next(&w);
            UNROLLED for (int r = 0; r < 4; r++) {
                sum[r][0] = as_distance ? f4_add(left, f4_splat(length + r)) : left;
                sum[r][1] = as_distance ? f4_add(right, f4_splat(length + r)) : right;
            }
            for (int n = inner / 4; n > 0; n--) {
                UNROLLED for (int r = 0; r < 4; r++) four[r] = f4_next(&from[r]);
                ACCUMULATE(0) ACCUMULATE(1) ACCUMULATE(2) ACCUMULATE(3)
            }
            for (int n = inner % 4; n > 0; n--) {
                UNROLLED for (int r = 0; r < 4; r++) four[r] = f4_splat(from[r]++);
                ACCUMULATE(0)
            }
            UNROLLED for (int r = 0; r < 4; r++) {
                f4_put(&to[r], as_distance ? f4_max(sum[r][0], f4_all(0)) : sum[r][0]);
                f4_put(&to[r], as_distance ? f4_max(sum[r][1], f4_all(0)) : sum[r][1]);
            }
        }
    }
}

void al_multiply(const float *x, int stride, int rows, int inner, const float *packed, int panels, float *out) {
    product(x, stride, rows, inner, packed, panels, out, 0);
}

void al_distances(const float *x, int stride, int rows, int inner, const float *packed, int panels, float *out) {
    product(x, stride, rows, inner, packed, panels, out, 1);
}

void al_unit_rows(float *x, int stride, int rows, int columns, float floor) {
    for (int row = 0; row < rows; row++, x += stride) {
        float scale = 1 / sqrtf(squared_length(x, columns) + floor);
        int i = 0;
        for (; i + 4 <= columns; i += 4) f4_store(x + i, f4_mul(f4_load(x + i), f4_all(scale)));
        for (; i < columns; i++) x[i] *= scale;
    }
}
