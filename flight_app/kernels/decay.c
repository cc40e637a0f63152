/* Exponentials to 1e-4 and roots to 7e-4, from multiplications alone: the hardware's estimates of a root
 * differ between NEON and SSE. */
#include <string.h>

#include "kernels.h"
#include "simd.h"

#define LOG2_E 1.44269504f

/* sqrt(x) / ROOT_SCALE: a guess from the bits, and one step of Newton's with constants that halve its error. */
#define ROOT_SCALE 0.703952253f
INLINE f4 root(f4 x) {
    f4 inverse = f4_from_bits(u4_sub(u4_all(0x5f1ffff9), u4_right(f4_bits(x), 1))), guess = f4_mul(x, inverse);
    return f4_mul(guess, f4_mls(f4_all(2.38924456f), guess, inverse));
}

INLINE f4 power_of_two(f4 x) {
    const f4 rounder = f4_all(12582912.f); /* adding 1.5 * 2^23 leaves the whole part in the low bits */
    x = f4_max(x, f4_all(-40.f));
    f4 whole = f4_add(x, rounder), part = f4_sub(x, f4_sub(whole, rounder));
    f4 series = f4_mla(f4_all(0.2422106f), part, f4_all(5.500893e-2f));
    series = f4_mla(f4_all(0.6932829f), part, series);
    series = f4_mla(f4_all(1.f), part, series);
    return f4_from_bits(u4_add(f4_bits(series), u4_left(f4_bits(whole), 23)));
}

INLINE void apply(float *x, int count, float rate, float offset, const int of_root) {
    f4 slope = f4_all(-rate * LOG2_E * (of_root ? ROOT_SCALE : 1)), start = f4_all(-offset * LOG2_E);
    UNROLLED_BY(4) for (; count >= 4; count -= 4)
        f4_put(&x, power_of_two(f4_mla(start, slope, of_root ? root(f4_load(x)) : f4_load(x))));
    if (count) {
        float tail[4] = {0};
        memcpy(tail, x, (size_t)count * sizeof *x);
        f4_store(tail, power_of_two(f4_mla(start, slope, of_root ? root(f4_load(tail)) : f4_load(tail))));
        memcpy(x, tail, (size_t)count * sizeof *x);
    }
}

void al_decay(float *x, int count, float rate, float offset) { apply(x, count, rate, offset, 1); }

void al_fade(float *x, int count) { apply(x, count, 1, 0, 0); }
