/* The CCSDS 123.0-B-2 coder for 16-bit samples, on four images at once: one in each lane of a vector.
 * A sample depends on the one before it, so one image has no work to do side by side. ccsds123.c reads more plainly,
 * and gives the same bytes. */
#include <string.h>

#include "ccsds123.h"
#include "kernels.h"
#include "simd.h"

enum { DEPTH = 16, LARGEST = (1 << DEPTH) - 1 };

typedef int32_t i4 __attribute__((vector_size(16)));
typedef uint32_t wrapping4 __attribute__((vector_size(16)));
typedef float real4 __attribute__((vector_size(16)));

INLINE i4 all(int32_t x) { return (i4){x, x, x, x}; }
INLINE i4 negated_where(i4 mask, i4 a) { return (a ^ mask) - mask; }

#if defined(__ARM_NEON)
/* To so many bits. Saturating shifts need no registers for the limits. */
#define clip_unsigned(a, bits) ((i4)(vqshluq_n_s32((int32x4_t)(a), 32 - (bits)) >> (32 - (bits))))
#define clip_signed(a, bits) ((i4)vqshlq_n_s32((int32x4_t)(a), 32 - (bits)) >> (32 - (bits)))
INLINE i4 least(i4 a, i4 b) { return (i4)vminq_s32((int32x4_t)a, (int32x4_t)b); }
INLINE i4 most(i4 a, i4 b) { return (i4)vmaxq_s32((int32x4_t)a, (int32x4_t)b); }
INLINE i4 size_of(i4 a) { return (i4)vabsq_s32((int32x4_t)a); }
INLINE real4 as_real(i4 a) { return (real4)vcvtq_f32_s32((int32x4_t)a); }
INLINE i4 as_whole(real4 a) { return (i4)vcvtq_s32_f32((float32x4_t)a); }
INLINE i4 rounded_right(i4 a, int bits) { return (i4)vrshlq_s32((int32x4_t)a, vdupq_n_s32(-bits)); }
/* rounded_right of a or of -a, as one rounding multiplication. */
INLINE i4 signed_right(i4 is_negated, i4 a, int bits) {
    int32x4_t factor = vbslq_s32((u4)is_negated, vdupq_n_s32(-(1 << (31 - bits))), vdupq_n_s32(1 << (31 - bits)));
    return (i4)vqrdmulhq_s32((int32x4_t)a, factor);
}
INLINE i4 next_of_each(const uint16_t **from) {
    uint16x4_t a = vld1_lane_u16(from[1]++, vld1_dup_u16(from[0]++), 1);
    a = vld1_lane_u16(from[3]++, vld1_lane_u16(from[2]++, a, 2), 3);
    FOUR_ROWS OPAQUE(from[r]);
    return (i4)vmovl_u16(a);
}
#else
#define clip_unsigned(a, bits) least(most(a, all(0)), all((1 << (bits)) - 1))
#define clip_signed(a, bits) least(most(a, all(-(1 << (bits)) / 2)), all((1 << (bits)) / 2 - 1))
INLINE i4 least(i4 a, i4 b) { return (i4)_mm_min_epi32((__m128i)a, (__m128i)b); }
INLINE i4 most(i4 a, i4 b) { return (i4)_mm_max_epi32((__m128i)a, (__m128i)b); }
INLINE i4 size_of(i4 a) { return (i4)_mm_abs_epi32((__m128i)a); }
INLINE real4 as_real(i4 a) { return (real4)_mm_cvtepi32_ps((__m128i)a); }
INLINE i4 as_whole(real4 a) { return (i4)_mm_cvttps_epi32((__m128)a); }
INLINE i4 rounded_right(i4 a, int bits) { return (a + (1 << bits >> 1)) >> bits; }
INLINE i4 signed_right(i4 is_negated, i4 a, int bits) { return rounded_right(negated_where(is_negated, a), bits); }
INLINE i4 next_of_each(const uint16_t **from) { return (i4){*from[0]++, *from[1]++, *from[2]++, *from[3]++}; }
#endif

/* Load or store, and step on, as simd.h does. */
INLINE i4 take(const i4 **p) {
    i4 a = (i4)u4_load((const uint32_t *)(*p)++);
    OPAQUE(*p);
    return a;
}

INLINE void put(i4 **p, i4 a) {
    u4_store((uint32_t *)(*p)++, (u4)a);
    OPAQUE(*p);
}

/* Exact for these sizes: the half keeps a quotient further from a whole number than rounding can move it. */
INLINE i4 divided(i4 a, float inverse) { return as_whole((real4)f4_mul((f4)as_real(2 * a + 1), f4_all(inverse / 2))); }

/* What is held for each band. */
typedef struct {
    i4 *weights; /* PREVIOUS_BANDS for each */
    i4 *accumulators;
    i4 *values;    /* of one pixel: its samples, and then their mapped indices */
    i4 *codewords; /* of one pixel, two for each: the bits, and their number */
} Bands;

typedef struct {
    uint8_t *at;
    uint32_t word; /* filled from the top */
    int room;      /* bits */
} Writer;

INLINE void end_word(Writer *w, uint32_t last_bits) {
    uint32_t word = __builtin_bswap32(w->word | last_bits);
    memcpy(w->at, &word, 4);
    *w = (Writer){w->at + 4, 0, w->room + 32};
}

INLINE void write_codeword(Writer *w, uint32_t code, int length) {
    w->room -= length;
    if (w->room < 0) {
        if (__builtin_expect(w->room < -32, 0)) end_word(w, 0); /* the longest can end two words, the first in zeros */
        end_word(w, code >> 1 >> ~w->room);                     /* by -room, which may be 32 */
    }
    w->word |= code << w->room;
}

/* One lane of a pixel's codewords. */
static __attribute__((noinline)) void write_codewords(Writer *writer, const uint32_t *codeword, int bands) {
    Writer w = *writer;
    for (; bands >= 8; bands -= 8, codeword += 64)
        UNROLLED for (int z = 0; z < 8; z++) write_codeword(&w, codeword[8 * z], (int)codeword[8 * z + 4]);
    for (; bands > 0; bands--, codeword += 8) write_codeword(&w, codeword[0], (int)codeword[4]);
    *writer = w;
}

/* `miss` is twice the quantized residual, less one if the double-resolution prediction is odd. */
INLINE i4 mapped(i4 quantized, i4 miss, i4 room) { return least(miss ^ (miss >> 31), size_of(quantized) + room); }

/* The first pixel is predicted from its own last band, and is sent exactly, in DEPTH bits a sample. */
static void code_first_pixel(Bands b, int bands, i4 *kept) {
    for (int z = 0; z < bands; z++) {
        i4 predicted = z ? kept[z - 1] : all(1 << (DEPTH - 1)), residual = b.values[z] - predicted;
        kept[z] = b.values[z];
        put(&b.codewords, mapped(residual, 2 * residual, least(predicted, LARGEST - predicted)));
        put(&b.codewords, all(DEPTH));
        for (int n = 0; n < PREVIOUS_BANDS; n++) put(&b.weights, all(FIRST_WEIGHT >> 3 * n));
        put(&b.accumulators, all(first_accumulator(DEPTH)));
    }
}

/* From samples to mapped indices. On entry `kept` holds the pixel's local sums, and on return its samples as the
 * decoder will have them. */
INLINE void predict_pixel(Bands b, int bands, int error, int exponent, i4 *kept) {
    i4 differences[PREVIOUS_BANDS] = {all(0), all(0), all(0)};
    float inverse = 1.f / (float)(2 * error + 1);
    for (const i4 *old = b.weights; bands > 0; bands--) {
        i4 sample = *b.values, sum = *kept, weights[PREVIOUS_BANDS];
        UNROLLED for (int n = 0; n < PREVIOUS_BANDS; n++) weights[n] = take(&old);
        wrapping4 high = (wrapping4)(sum - 2 * (LARGEST + 1)) << WEIGHT_BITS;
        UNROLLED for (int n = 0; n < PREVIOUS_BANDS; n++) high += (wrapping4)weights[n] * (wrapping4)differences[n];
        i4 twice = clip_unsigned(((i4)high >> (WEIGHT_BITS + 1)) + LARGEST + 2, DEPTH + 1);
        i4 predicted = twice >> 1, quantized = sample - predicted, room = least(predicted, LARGEST - predicted);
        if (error) {
            quantized = negated_where(quantized >> 31, divided(size_of(quantized) + error, inverse));
            room = divided(room + error, inverse);
            sample = clip_unsigned(predicted + quantized * (2 * error + 1), DEPTH);
        }
        i4 miss = 2 * sample - twice;
        put(&b.values, mapped(quantized, error ? 2 * quantized - (twice & 1) : miss, room));
        put(&kept, sample);
        UNROLLED for (int n = 0; n < PREVIOUS_BANDS; n++) {
            i4 weight = weights[n] + signed_right(miss >> 31, differences[n], exponent + 1);
            put(&b.weights, clip_signed(weight, WEIGHT_BITS + 3));
        }
        UNROLLED for (int n = PREVIOUS_BANDS - 1; n >= 0; n--)
            differences[n] = n ? differences[n - 1] : 4 * sample - sum;
    }
}

/* From mapped indices to codewords. In the predictor's loop this would not find registers enough. */
static void choose_codewords(Bands b, int bands, int count) {
    UNROLLED_BY(4) for (const i4 *indices = b.values; bands > 0; bands--) {
        i4 index = take(&indices), accumulator = *b.accumulators;
        /* The difference of two floats' bits has the floor of the logarithm of their ratio for its exponent. */
        i4 k = ((i4)as_real(accumulator + (49 * count >> 7)) - (i4)as_real(all(count))) >> 23;
        k = least(most(k, all(0)), all(DEPTH - 2));
        i4 zeros = index >> k;
        u4 is_short = (u4)(zeros < LONGEST_UNARY);
        put(&b.codewords, index + ((i4)is_short & (1 - zeros) * (all(1) << k)));
        put(&b.codewords, (i4)u4_blend(is_short, (u4)(zeros + k + 1), (u4)all(LONGEST_UNARY + DEPTH)));
        put(&b.accumulators, rounded_right(accumulator + index, count == LARGEST_COUNT));
    }
}

static void gather(const uint16_t *const *pixels, int bands, i4 *samples) {
    const uint16_t *from[4] = {pixels[0], pixels[1], pixels[2], pixels[3]};
    UNROLLED_BY(4) for (; bands > 0; bands--) put(&samples, next_of_each(from));
}

/* Wide neighbour-oriented sums; in an image of one column, column-oriented ones. `rows` holds two lines, in turn. */
static void sum_neighbours(const i4 *rows, int x, int y, int width, int bands, i4 *sums) {
    const i4 *north = rows + (ptrdiff_t)(~y & 1) * width * bands + x * bands;
    const i4 *west = x ? rows + (ptrdiff_t)(y & 1) * width * bands + (x - 1) * bands : north;
    const i4 *north_east = x < width - 1 ? north + bands : north, *north_west = x ? north - bands : north_east;
    if (y == 0) north = north_east = north_west = west;
    UNROLLED_BY(4) for (; bands > 0; bands--)
        put(&sums, take(&west) + take(&north_west) + take(&north) + take(&north_east));
}

int al_ccsds_four_work(int width, int bands) { return 16 + bands * (PREVIOUS_BANDS + 4 + 2 * width) * (int)sizeof(i4); }

void al_ccsds_four(const uint16_t *const *images, const int32_t *lines, int width, int bands, int error, void *work,
                   uint8_t *const *out, int32_t *sizes) {
    i4 *first = (i4 *)(((uintptr_t)work + 15) & ~(uintptr_t)15), *rest = first + PREVIOUS_BANDS * bands;
    Bands b = {first, rest, rest + bands, rest + 2 * bands};
    i4 *rows = b.codewords + 2 * bands;
    Writer writers[4];
    int longest = 0, count = FIRST_COUNT;
    FOUR_ROWS writers[r] = (Writer){out[r], 0, 32};
    FOUR_ROWS longest = lines[r] > longest ? lines[r] : longest;
    for (int y = 0, pixel = 0; y < longest; y++) {
        for (int x = 0; x < width; x++, pixel++) {
            const uint16_t *from[4]; /* a lane whose image has ended goes over its first pixel again */
            FOUR_ROWS from[r] = images[r] + (y < lines[r] ? (ptrdiff_t)pixel * bands : 0);
            i4 *kept = rows + ((ptrdiff_t)(y & 1) * width + x) * bands;
            gather(from, bands, b.values);
            if (pixel == 0) {
                code_first_pixel(b, bands, kept);
            } else {
                sum_neighbours(rows, x, y, width, bands, kept);
                int exponent = update_exponent(pixel, width, DEPTH);
                if (error) predict_pixel(b, bands, error, exponent, kept);
                else predict_pixel(b, bands, 0, exponent, kept);
                choose_codewords(b, bands, count);
                count = next_count(count);
            }
            for (int r = 0; r < 4; r++)
                if (y < lines[r]) write_codewords(writers + r, (const uint32_t *)b.codewords + r, bands);
        }
    }
    for (int r = 0; r < 4; r++) {
        sizes[r] = (int32_t)(writers[r].at - out[r]) + (32 - writers[r].room + 7) / 8;
        if (lines[r]) end_word(writers + r, 0);
    }
}
