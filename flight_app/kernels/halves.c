/* Features in 16 bits: IEEE half precision, without its denormals, and by integer steps that any ARMv7 has.
 * Every row has at least four columns, so its last few are taken by a vector that overlaps the one before. */
#include "kernels.h"
#include "simd.h"

#define SMALLEST 6.103515625e-5f
#define LARGEST 65504.f

INLINE f4 rounded(f4 x) {
    x = f4_min(f4_max(x, f4_all(-LARGEST)), f4_all(LARGEST));
    u4 kept = u4_and(f4_exceeds(x, f4_all(SMALLEST)), u4_all(0xffffe000));
    return f4_from_bits(u4_and(u4_add(f4_bits(x), u4_all(0x1000)), kept));
}

INLINE void round_rows(const float *x, int stride, int rows, int columns, float *out, int out_stride,
                       const int vectors) {
    for (int row = 0; row < rows; row++, x += stride, out += out_stride) {
        const float *from = x;
        float *to = out;
        UNROLLED_BY(8) for (int n = vectors; n > 0; n--) f4_put(&to, rounded(f4_next(&from)));
        if (columns & 3) f4_store(out + columns - 4, rounded(f4_load(x + columns - 4)));
    }
}

void al_round_rows(const float *x, int stride, int rows, int columns, float *out, int out_stride) {
#define CASE(vectors) case vectors: round_rows(x, stride, rows, columns, out, out_stride, vectors); break;
    switch (columns / 4) {
        CASE(5) CASE(6) CASE(8)
        default: round_rows(x, stride, rows, columns, out, out_stride, columns / 4);
    }
}

INLINE void put_halves(uint16_t *to, f4 x) {
    u4 bits = f4_bits(f4_mul(x, f4_all(0x1p-112f)));
    u4_store_narrow(to, u4_blend(u4_all(0x8000), u4_right(bits, 16), u4_right(bits, 13)));
}

INLINE f4 get_halves(const uint16_t *from) {
    u4 bits = u4_and(u4_left(u4_from_i16(from), 13), u4_all(0x8fffe000));
    return f4_mul(f4_from_bits(bits), f4_all(0x1p112f));
}

INLINE void to_halves(const float *x, int stride, int rows, const int columns, uint16_t *out, int out_stride) {
    for (int row = 0; row < rows; row++, x += stride, out += out_stride) {
        UNROLLED_BY(4) for (int at = 0; at < columns - 4; at += 4) put_halves(out + at, f4_load(x + at));
        put_halves(out + columns - 4, f4_load(x + columns - 4));
    }
}

INLINE void from_halves(const uint16_t *halves, int stride, int rows, const int columns, float *out, int out_stride) {
    for (int row = 0; row < rows; row++, halves += stride, out += out_stride) {
        UNROLLED_BY(4) for (int at = 0; at < columns - 4; at += 4) f4_store(out + at, get_halves(halves + at));
        f4_store(out + columns - 4, get_halves(halves + columns - 4));
    }
}

/* The two widths that every pixel passes through get loops without a count. */
#define BY_WIDTH(convert, from)                                                        \
    if (columns == AL_CHANNELS) convert(from, stride, rows, AL_CHANNELS, out, out_stride); \
    else if (columns == 2 + AL_COMPONENTS) convert(from, stride, rows, 2 + AL_COMPONENTS, out, out_stride); \
    else convert(from, stride, rows, columns, out, out_stride)

void al_to_halves(const float *x, int stride, int rows, int columns, uint16_t *out, int out_stride) {
    BY_WIDTH(to_halves, x);
}

void al_from_halves(const uint16_t *halves, int stride, int rows, int columns, float *out, int out_stride) {
    BY_WIDTH(from_halves, halves);
}
