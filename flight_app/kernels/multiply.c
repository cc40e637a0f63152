/* Matrix products, four rows by one panel at a time: eight accumulators stay in registers. */
#include <math.h>

#include "kernels.h"
#include "simd.h"
#include "tile.h"

#if defined(__arm__)
/* On ARMv7 all sixteen registers are in use, which GCC cannot manage without moves, and it has no intrinsic that
 * loads four at once: hence the assembly, which does the same sums as the C below it. */
#define FOUR_TERMS                                                                                              \
    "vld1.32 {d0-d1}, [%[from]], %[down]\n vld1.32 {d2-d3}, [%[from]], %[down]\n"                               \
    "vld1.32 {d4-d5}, [%[from]], %[down]\n vld1.32 {d6-d7}, [%[from]], %[up]\n" FOUR_TERMS_OF_A_TILE("%[w]")
#define TWELVE_TERMS FOUR_TERMS FOUR_TERMS FOUR_TERMS
#define TWENTY_TERMS TWELVE_TERMS FOUR_TERMS FOUR_TERMS
#define ANY_TERMS                                                                                               \
    "asrs %[n], %[inner], #2\n beq 2f\n lsrs %[n], %[n], #1\n bcc 1f\n" FOUR_TERMS "beq 2f\n"                   \
    "1:" FOUR_TERMS FOUR_TERMS "subs %[n], %[n], #1\n bne 1b\n"                                                 \
    "2: ands %[n], %[inner], #3\n beq 4f\n"                                                                     \
    "3: vld1.32 {d0[0]}, [%[from]], %[down]\n vld1.32 {d2[0]}, [%[from]], %[down]\n"                            \
    "vld1.32 {d4[0]}, [%[from]], %[down]\n vld1.32 {d6[0]}, [%[from]], %[up]\n"                                 \
    "sub %[from], %[from], #12\n vldmia %[w]!, {d8-d11}\n"                                                      \
    TERM_OF_A_TILE("q4", "q5", "d0[0]", "d2[0]", "d4[0]", "d6[0]") "subs %[n], %[n], #1\n bne 3b\n 4:"
#define START_DISTANCES                                                                                         \
    "vldmia %[w]!, {d8-d11}\n vldmia %[lengths], {d0-d7}\n"                                                     \
    "vadd.f32 q8, q4, q0\n vadd.f32 q9, q5, q0\n vadd.f32 q10, q4, q1\n vadd.f32 q11, q5, q1\n"                 \
    "vadd.f32 q12, q4, q2\n vadd.f32 q13, q5, q2\n vadd.f32 q14, q4, q3\n vadd.f32 q15, q5, q3\n"
#define AT_LEAST_ZERO                                                                                           \
    "vmov.i32 q0, #0\n vmax.f32 q8, q0\n vmax.f32 q9, q0\n vmax.f32 q10, q0\n vmax.f32 q11, q0\n"               \
    "vmax.f32 q12, q0\n vmax.f32 q13, q0\n vmax.f32 q14, q0\n vmax.f32 q15, q0\n"
#define PANELS(start, terms, finish)                                                                            \
    __asm__ volatile("0:" start "mov %[from], %[x]\n" terms finish                                              \
                     "mov %[from], %[out]\n" STORE_A_TILE("%[from]", "%[below]")                                \
                     "add %[out], %[out], #32\n subs %[panels], %[panels], #1\n bne 0b"                         \
                     : [w] "+&r"(w), [out] "+&r"(out), [panels] "+&r"(panels), [from] "=&r"(from), [n] "=&r"(n) \
                     : [x] "r"(x), [inner] "r"(inner), [down] "r"(4 * down), [up] "r"(4 * (4 - 3 * down)),      \
                       [below] "r"(4 * out_down), [lengths] "r"(lengths)                                        \
                     : ALL_VECTORS, "cc", "memory")

/* The widths that every pixel passes through get loops without a count. */
INLINE void panels_of_a_tile(const float *x, int down, int inner, const float *w, int panels, const float *lengths,
                             float *out, int out_down, const int as_distance) {
    const float *from;
    int n;
    if (as_distance && inner == 20) PANELS(START_DISTANCES, TWENTY_TERMS, AT_LEAST_ZERO);
    else if (as_distance) PANELS(START_DISTANCES, ANY_TERMS, AT_LEAST_ZERO);
    else if (inner == 20) PANELS(START_A_TILE("%[w]"), TWENTY_TERMS, "");
    else if (inner == 12) PANELS(START_A_TILE("%[w]"), TWELVE_TERMS, "");
    else PANELS(START_A_TILE("%[w]"), ANY_TERMS, "");
}
#else
INLINE void panels_of_a_tile(const float *x, int down, int inner, const float *w, int panels, const float *lengths,
                             float *out, int out_down, const int as_distance) {
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2")) {
        al_tile_avx2(x, down, inner, w, panels, as_distance ? lengths : NULL, out, out_down);
        return;
    }
#endif
    for (; panels > 0; panels--, out += AL_PANEL) {
        f4 sum[4][2];
        UNROLLED for (int half = 0; half < 2; half++) {
            f4 bias = f4_next(&w);
            FOUR_ROWS sum[r][half] = as_distance ? f4_add(bias, f4_load(lengths + 4 * r)) : bias;
        }
        for (int term = 0; term < inner; term++) UNROLLED for (int half = 0; half < 2; half++) {
            f4 weights = f4_next(&w);
            FOUR_ROWS sum[r][half] = f4_mla(sum[r][half], weights, f4_splat(x + r * down + term));
        }
        FOUR_ROWS UNROLLED for (int half = 0; half < 2; half++)
            f4_store(out + r * out_down + 4 * half, as_distance ? f4_max(sum[r][half], f4_all(0)) : sum[r][half]);
    }
}
#endif

/* Four rows, `down` apart, against every panel. */
INLINE void tile(const float *x, int down, int inner, const float *w, int panels, float *out, int out_down,
                 const int as_distance) {
    float lengths[16]; /* each four times */
    if (as_distance && inner == AL_CHANNELS) /* the usual width gets a loop without a count */
        FOUR_ROWS f4_store(lengths + 4 * r, f4_all(squared_length(x + r * down, AL_CHANNELS)));
    else if (as_distance) FOUR_ROWS f4_store(lengths + 4 * r, f4_all(squared_length(x + r * down, inner)));
    panels_of_a_tile(x, down, inner, w, panels, lengths, out, out_down, as_distance);
}

INLINE void product(const float *x, int stride, int rows, int inner, const float *packed, int panels,
                    float *out, int out_stride, const int as_distance) {
    if (!panels) return;
    for (; rows >= 4; rows -= 4, x += 4 * stride, out += 4 * out_stride)
        tile(x, stride, inner, packed, panels, out, out_stride, as_distance);
    for (; rows > 0; rows--, x += stride, out += out_stride) /* each row that is left stands for all four of a tile */
        tile(x, 0, inner, packed, panels, out, 0, as_distance);
}

void al_multiply(const float *x, int stride, int rows, int inner, const float *packed, int panels, float *out,
                 int out_stride) {
    product(x, stride, rows, inner, packed, panels, out, out_stride, 0);
}

void al_distances(const float *x, int stride, int rows, int inner, const float *packed, int panels, float *out,
                  int out_stride) {
    product(x, stride, rows, inner, packed, panels, out, out_stride, 1);
}

static void unit_rows(float *x, int stride, int rows, int columns, float floor) {
    for (int row = 0; row < rows; row++, x += stride) {
        float scale = 1 / sqrtf(squared_length(x, columns) + floor);
        float *next = x;
        UNROLLED_BY(5) for (int n = columns / 4; n > 0; n--) f4_put(&next, f4_mul(f4_load(next), f4_all(scale)));
        for (int i = 0; i < (columns & 3); i++) next[i] *= scale;
    }
}

/* The same, with each row in registers. */
static void unit_channels(float *x, int stride, int rows, float floor) {
    enum { VECTORS = AL_CHANNELS / 4 };
    for (; rows > 0; rows--, x += stride) {
        const float *from = x;
        float *to = x;
        f4 row[VECTORS], sum = f4_all(0);
        UNROLLED for (int v = 0; v < VECTORS; v++) {
            row[v] = f4_next(&from);
            sum = v ? f4_mla(sum, row[v], row[v]) : f4_mul(row[v], row[v]);
        }
        f4 scale = f4_all(1 / sqrtf(f4_sum(sum) + floor));
        UNROLLED for (int v = 0; v < VECTORS; v++) f4_put(&to, f4_mul(row[v], scale));
    }
}

void al_unit_rows(float *x, int stride, int rows, int columns, float floor) {
    if (columns == AL_CHANNELS) unit_channels(x, stride, rows, floor);
    else unit_rows(x, stride, rows, columns, floor);
}

void al_residuals(const float *x, int stride, int rows, const float *energy, float *squared, float *length) {
    for (int row = 0; row < rows; row++, x += stride, length += stride) {
        float left = energy[row] * (float)(1 - 1e-5) - squared_length(x, AL_COMPONENTS); /* less the rounding error */
        *length = sqrtf(squared[row] = left < 0 ? 0 : left);
    }
}
