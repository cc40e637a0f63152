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

#if defined(__arm__)
#define STEP(left, right, lane0, lane1, lane2, lane3)                                                         \
    "vmla.f32 %q0, " left ", " lane0 "\n vmla.f32 %q1, " right ", " lane0 "\n"                                \
    "vmla.f32 %q2, " left ", " lane1 "\n vmla.f32 %q3, " right ", " lane1 "\n"                                \
    "vmla.f32 %q4, " left ", " lane2 "\n vmla.f32 %q5, " right ", " lane2 "\n"                                \
    "vmla.f32 %q6, " left ", " lane3 "\n vmla.f32 %q7, " right ", " lane3 "\n"
#endif

/* Adds 4 * fours inner terms. On ARMv7 all sixteen registers are in use, which GCC cannot manage without
 * moves, and it has no intrinsic that loads four at once: hence the assembly, which does the same sums. */
INLINE void accumulate(f4 sum[4][2], const float *from[4], const float **panel, int fours) {
    const float *w = *panel;
#if defined(__arm__)
    if (fours)
        __asm__("1: vld1.32 {d0-d1}, [%8]!\n vld1.32 {d2-d3}, [%9]!\n"
                "vld1.32 {d4-d5}, [%10]!\n vld1.32 {d6-d7}, [%11]!\n"
                "vldmia %12!, {d8-d15}\n"
                STEP("q4", "q5", "d0[0]", "d2[0]", "d4[0]", "d6[0]")
                STEP("q6", "q7", "d0[1]", "d2[1]", "d4[1]", "d6[1]")
                "vldmia %12!, {d8-d15}\n"
                STEP("q4", "q5", "d1[0]", "d3[0]", "d5[0]", "d7[0]")
                STEP("q6", "q7", "d1[1]", "d3[1]", "d5[1]", "d7[1]")
                "subs %13, %13, #1\n bne 1b"
                : "+w"(sum[0][0]), "+w"(sum[0][1]), "+w"(sum[1][0]), "+w"(sum[1][1]), "+w"(sum[2][0]),
                  "+w"(sum[2][1]), "+w"(sum[3][0]), "+w"(sum[3][1]), "+r"(from[0]), "+r"(from[1]), "+r"(from[2]),
                  "+r"(from[3]), "+r"(w), "+r"(fours)
                :
                : "q0", "q1", "q2", "q3", "q4", "q5", "q6", "q7", "cc", "memory");
#else
    for (; fours > 0; fours--) {
        f4 four[4], left, right;
        UNROLLED for (int r = 0; r < 4; r++) four[r] = f4_next(&from[r]);
        ACCUMULATE(0) ACCUMULATE(1) ACCUMULATE(2) ACCUMULATE(3)
    }
#endif
    *panel = w;
}

INLINE void product(const float *x, int stride, int rows, int inner, const float *packed, int panels,
                    float *out, int out_stride, const int as_distance) {
    for (int first = 0; first < rows; first += 4) {
        const float *row[4];
        float *to[4], length[4];
        for (int r = 0; r < 4; r++) {
            size_t at = first + r < rows ? first + r : rows - 1; /* a short tile repeats the last row */
            row[r] = x + at * stride;
            to[r] = out + at * out_stride;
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
            accumulate(sum, from, &w, inner / 4);
            for (int n = inner & 3; n > 0; n--) {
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

void al_multiply(const float *x, int stride, int rows, int inner, const float *packed, int panels, float *out,
                 int out_stride) {
    product(x, stride, rows, inner, packed, panels, out, out_stride, 0);
}

void al_distances(const float *x, int stride, int rows, int inner, const float *packed, int panels, float *out,
                  int out_stride) {
    product(x, stride, rows, inner, packed, panels, out, out_stride, 1);
}

void al_unit_rows(float *x, int stride, int rows, int columns, float floor) {
    for (int row = 0; row < rows; row++, x += stride) {
        float scale = 1 / sqrtf(squared_length(x, columns) + floor);
        float *next = x;
        for (int n = columns / 4; n > 0; n--) f4_put(&next, f4_mul(f4_load(next), f4_all(scale)));
        for (int i = 0; i < (columns & 3); i++) next[i] *= scale;
    }
}
