/* A calibration's work along a line of spectra, with constants of its own for every element. */
#include "kernels.h"
#include "simd.h"

void al_radiance(const uint16_t *raw, int rows, int length, const float *offset, const float *gain, float *out) {
    for (int row = 0; row < rows; row++) {
        const float *o = offset, *g = gain;
        UNROLLED_BY(4) for (int n = length / 4; n > 0; n--)
            f4_put(&out, f4_mul(f4_sub(f4_next_u16(&raw), f4_next(&o)), f4_next(&g)));
        for (int i = 0; i < (length & 3); i++) *out++ = ((float)*raw++ - o[i]) * g[i];
    }
}

void al_mend(float *x, int rows, int length, const int32_t *places, const float *share, int count) {
    for (int row = 0; row < rows; row++, x += length)
        for (int n = 0; n < count; n++)
            x[places[3 * n]] = x[places[3 * n + 1]] * (1 - share[n]) + x[places[3 * n + 2]] * share[n];
}

static float one(const float *x, int at, int length, const float *weights, int taps) {
    float sum = 0;
    for (int tap = 0, from = at - taps / 2; tap < taps; tap++, from++)
        if (from >= 0 && from < length) sum += weights[(size_t)tap * length + at] * x[from];
    return sum;
}

void al_blend(const float *x, int rows, int length, const float *weights, int taps, const uint8_t *used, float *out) {
    int reach = taps / 2;
    for (int row = 0; row < rows; row++, x += length, out += length) {
        for (int at = 0; at < length; at += AL_BLEND_GROUP) {
            if (at < reach || at + AL_BLEND_GROUP + reach > length) {
                for (int i = at; i < at + AL_BLEND_GROUP && i < length; i++) out[i] = one(x, i, length, weights, taps);
                continue;
            }
            const uint8_t *range = used + 2 * (at / AL_BLEND_GROUP);
            const float *from = x + at + range[0] - reach, *weight = weights + (size_t)range[0] * length + at;
            f4 sum[4];
            UNROLLED for (int v = 0; v < 4; v++) sum[v] = f4_all(0);
            for (int n = range[1] - range[0]; n > 0; n--, from++, weight += length) {
#if defined(__arm__)
                __asm__("vldmia %4, {d0-d7}\n vldmia %5, {d8-d15}\n"
                        "vmla.f32 %q0, q4, q0\n vmla.f32 %q1, q5, q1\n vmla.f32 %q2, q6, q2\n vmla.f32 %q3, q7, q3"
                        : "+w"(sum[0]), "+w"(sum[1]), "+w"(sum[2]), "+w"(sum[3])
                        : "r"(from), "r"(weight)
                        : "q0", "q1", "q2", "q3", "q4", "q5", "q6", "q7", "memory");
#else
                UNROLLED for (int v = 0; v < 4; v++)
                    sum[v] = f4_mla(sum[v], f4_load(weight + 4 * v), f4_load(from + 4 * v));
#endif
            }
            float *to = out + at;
            UNROLLED for (int v = 0; v < 4; v++) f4_put(&to, sum[v]);
        }
    }
}
