/* Resampling along a line of spectra, with weights of its own for every element. */
#include "kernels.h"
#include "simd.h"

static float one(const float *x, int at, int length, const float *weights, int taps) {
    float sum = 0;
    for (int tap = 0, from = at - taps / 2; tap < taps; tap++, from++)
        if (from >= 0 && from < length) sum += weights[(size_t)tap * length + at] * x[from];
    return sum;
}

void al_blend(const float *x, int rows, int length, const float *weights, int taps, float *out) {
    int reach = taps / 2;
    for (int row = 0; row < rows; row++, x += length, out += length) {
        int at = 0;
        for (; at < reach && at < length; at++) out[at] = one(x, at, length, weights, taps);
        for (; at + 16 + reach <= length; at += 16) {
            f4 sum[4];
            UNROLLED for (int v = 0; v < 4; v++) sum[v] = f4_all(0);
            for (int tap = 0; tap < taps; tap++) {
                const float *from = x + at + tap - reach, *weight = weights + (size_t)tap * length + at;
                UNROLLED for (int v = 0; v < 4; v++) sum[v] = f4_mla(sum[v], f4_next(&weight), f4_next(&from));
            }
            float *to = out + at;
            UNROLLED for (int v = 0; v < 4; v++) f4_put(&to, sum[v]);
        }
        for (; at < length; at++) out[at] = one(x, at, length, weights, taps);
    }
}
