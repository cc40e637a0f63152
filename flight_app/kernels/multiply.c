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
INLINE void accumulate(f4 sum[4][2], const float **x, int down, const float **panel, int fours) {
    const float *w = *panel, *from = *x;
#if defined(__arm__)
    if (fours)
        __asm__("1: vld1.32 {d0-d1}, [%8], %11\n vld1.32 {d2-d3}, [%8], %11\n"
                "vld1.32 {d4-d5}, [%8], %11\n vld1.32 {d6-d7}, [%8], %12\n"
                "vldmia %9!, {d8-d15}\n"
                STEP("q4", "q5", "d0[0]", "d2[0]", "d4[0]", "d6[0]")
                STEP("q6", "q7", "d0[1]", "d2[1]", "d4[1]", "d6[1]")
                "vldmia %9!, {d8-d15}\n"
                STEP("q4", "q5", "d1[0]", "d3[0]", "d5[0]", "d7[0]")
                STEP("q6", "q7", "d1[1]", "d3[1]", "d5[1]", "d7[1]")
                "subs %10, %10, #1\n bne 1b"
                : "+w"(sum[0][0]), "+w"(sum[0][1]), "+w"(sum[1][0]), "+w"(sum[1][1]), "+w"(sum[2][0]),
                  "+w"(sum[2][1]), "+w"(sum[3][0]), "+w"(sum[3][1]), "+&r"(from), "+&r"(w), "+&r"(fours)
                : "r"(4 * down), "r"(4 * (4 - 3 * down))
                : "q0", "q1", "q2", "q3", "q4", "q5", "q6", "q7", "cc", "memory");
#else
    for (; fours > 0; fours--, from += 4) {
        f4 four[4], left, right;
        UNROLLED for (int r = 0; r < 4; r++) four[r] = f4_load(from + r * down);
        ACCUMULATE(0) ACCUMULATE(1) ACCUMULATE(2) ACCUMULATE(3)
    }
#endif
    *panel = w, *x = from;
}

/* Four rows, `down` apart, against every panel. One pointer walks all four: ARMv7 has few registers. */
INLINE void tile(const float *x, int down, int inner, const float *w, int panels, float *out, int out_down,
                 const int as_distance) {
    float lengths[4];
    UNROLLED for (int r = 0; r < 4; r++) lengths[r] = as_distance ? squared_length(x + r * down, inner) : 0;
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2")) {
        al_tile_avx2(x, down, inner, w, panels, as_distance ? lengths : NULL, out, out_down);
        return;
    }
#endif
    for (; panels > 0; panels--, out += AL_PANEL) {
        const float *from = x, *length = lengths;
        f4 sum[4][2], four[4], left = f4_next(&w), right = f4_next(&w);
        UNROLLED for (int r = 0; r < 4; r++) {
            four[r] = f4_splat_and_step(&length, 1);
            sum[r][0] = as_distance ? f4_add(left, four[r]) : left;
            sum[r][1] = as_distance ? f4_add(right, four[r]) : right;
        }
        accumulate(sum, &from, down, &w, inner >> 2);
        UNROLLED_BY(1) for (int n = inner & 3; n > 0; n--) {
            UNROLLED for (int r = 0; r < 4; r++) four[r] = f4_splat_and_step(&from, r < 3 ? down : 1 - 3 * down);
            ACCUMULATE(0)
        }
        float *to = out;
        UNROLLED for (int r = 0; r < 4; r++) {
            f4_put(&to, as_distance ? f4_max(sum[r][0], f4_all(0)) : sum[r][0]);
            f4_store(to, as_distance ? f4_max(sum[r][1], f4_all(0)) : sum[r][1]);
            if (r < 3) to += out_down - 4;
        }
    }
}

INLINE void product(const float *x, int stride, int rows, int inner, const float *packed, int panels,
                    float *out, int out_stride, const int as_distance) {
    for (int row = 0; row < rows;) {
        int whole = rows - row >= 4; /* each row that is left over stands for all four of a tile */
        tile(x + (size_t)row * stride, whole ? stride : 0, inner, packed, panels, out + (size_t)row * out_stride,
             whole ? out_stride : 0, as_distance);
        row += whole ? 4 : 1;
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

void al_residuals(const float *x, int stride, int rows, int columns, const float *energy, float *squared, float *length) {
    for (int row = 0; row < rows; row++, x += stride, length += stride) {
        float left = energy[row] * (float)(1 - 1e-5) - squared_length(x, columns); /* less the rounding error */
        *length = sqrtf(squared[row] = left < 0 ? 0 : left);
    }
}
