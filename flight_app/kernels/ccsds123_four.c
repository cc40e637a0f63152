/* The CCSDS 123.0-B-2 coder for 16-bit samples, on four images at once: one in each lane of a vector.
 * A sample depends on the one before it, so one image has no work to do side by side. ccsds123.c reads more plainly,
 * and gives the same bytes. */
#include <string.h>

#include "ccsds123.h"
#include "kernels.h"
#include "simd.h"

enum { DEPTH = 16, LARGEST = (1 << DEPTH) - 1, LONGEST_QUICK_CODE = 24 };

typedef int32_t i4 __attribute__((vector_size(16), aligned(4)));
typedef uint32_t wrapping4 __attribute__((vector_size(16)));
typedef float real4 __attribute__((vector_size(16)));

#if defined(__ARM_NEON)
INLINE i4 least(i4 a, i4 b) { return (i4)vminq_s32((int32x4_t)a, (int32x4_t)b); }
INLINE i4 most(i4 a, i4 b) { return (i4)vmaxq_s32((int32x4_t)a, (int32x4_t)b); }
INLINE i4 size_of(i4 a) { return (i4)vabsq_s32((int32x4_t)a); }
INLINE real4 as_real(i4 a) { return (real4)vcvtq_f32_s32((int32x4_t)a); }
INLINE i4 as_whole(real4 a) { return (i4)vcvtq_s32_f32((float32x4_t)a); }
INLINE i4 rounded_right(i4 a, int bits) { return (i4)vrshlq_s32((int32x4_t)a, vdupq_n_s32(-bits)); }
INLINE i4 next_of_each(const uint16_t **from) {
    uint16x4_t a = vld1_lane_u16(from[1]++, vld1_dup_u16(from[0]++), 1);
    return (i4)vmovl_u16(vld1_lane_u16(from[3]++, vld1_lane_u16(from[2]++, a, 2), 3));
}
#else
INLINE i4 least(i4 a, i4 b) { return (i4)_mm_min_epi32((__m128i)a, (__m128i)b); }
INLINE i4 most(i4 a, i4 b) { return (i4)_mm_max_epi32((__m128i)a, (__m128i)b); }
INLINE i4 size_of(i4 a) { return (i4)_mm_abs_epi32((__m128i)a); }
INLINE real4 as_real(i4 a) { return (real4)_mm_cvtepi32_ps((__m128i)a); }
INLINE i4 as_whole(real4 a) { return (i4)_mm_cvttps_epi32((__m128)a); }
INLINE i4 rounded_right(i4 a, int bits) { return (a + (1 << bits >> 1)) >> bits; }
INLINE i4 next_of_each(const uint16_t **from) { return (i4){*from[0]++, *from[1]++, *from[2]++, *from[3]++}; }
#endif

INLINE i4 all(int32_t x) { return (i4){x, x, x, x}; }
INLINE i4 negated_where(i4 mask, i4 a) { return (a ^ mask) - mask; }
/* Exact for these sizes: the half keeps a quotient further from a whole number than rounding can move it. */
INLINE i4 divided(i4 a, float inverse) { return as_whole((real4)f4_mul((f4)as_real(2 * a + 1), f4_all(inverse / 2))); }

typedef struct {
    i4 weight[PREVIOUS_BANDS], accumulator;
} Band;

typedef struct {
    uint8_t *at;
    uint32_t pending; /* its low `count` bits, fewer than 8 */
    int count;
} Writer;

INLINE void write_bits(Writer *w, uint32_t code, int length) {
    w->pending = w->pending << length | code;
    w->count += length;
    uint32_t word = __builtin_bswap32(w->pending << (32 - w->count));
    memcpy(w->at, &word, 4);
    w->at += w->count >> 3;
    w->count &= 7;
}

/* One lane of a pixel's codewords, each its value times 256 plus its length. */
static void write_codewords(Writer *writer, const int32_t *codeword, int bands) {
    Writer w = *writer;
    UNROLLED_BY(4) for (int z = 0; z < bands; z++) {
        int length = codeword[4 * z] & 255;
        if (__builtin_expect(length > LONGEST_QUICK_CODE, 0)) {
            write_bits(&w, 0, length - DEPTH);
            length = DEPTH;
        }
        write_bits(&w, (uint32_t)codeword[4 * z] >> 8, length);
    }
    *writer = w;
}

INLINE i4 mapped(i4 quantized, i4 room, i4 twice) {
    i4 likely = negated_where(-(twice & 1), quantized);
    return least((2 * likely) ^ (likely >> 31), size_of(quantized) + room);
}

INLINE i4 codeword_of(i4 index, i4 accumulator, int count) {
    /* The difference of two floats' bits has the floor of the logarithm of their ratio for its exponent. */
    i4 k = ((i4)as_real(accumulator + (49 * count >> 7)) - (i4)as_real(all(count))) >> 23;
    k = least(most(k, all(0)), all(DEPTH - 2));
    i4 zeros = index >> k, code = index + ((1 - zeros) * (all(1) << k));
    u4 is_short = (u4)(zeros < LONGEST_UNARY);
    return (i4)u4_blend(is_short, (u4)(code * 256 + zeros + k + 1), (u4)(index * 256 + LONGEST_UNARY + DEPTH));
}

/* The first pixel is predicted from its own last band, and is sent exactly, in DEPTH bits a sample. */
static void code_first_pixel(const uint16_t **from, int bands, Band *band, i4 *kept, i4 *codeword) {
    for (int z = 0; z < bands; z++) {
        i4 predicted = z ? kept[z - 1] : all(1 << (DEPTH - 1));
        kept[z] = next_of_each(from);
        codeword[z] = mapped(kept[z] - predicted, least(predicted, LARGEST - predicted), all(0)) * 256 + DEPTH;
        band[z] = (Band){{all(FIRST_WEIGHT), all(FIRST_WEIGHT / 8), all(FIRST_WEIGHT / 64)}, all(first_accumulator(DEPTH))};
    }
}

/* On entry `codeword` holds the pixel's samples, and `kept` their local sums. On return `kept` holds the samples as the
 * decoder will have them. */
INLINE void code_pixel(int bands, int error, int exponent, int count, Band *band, i4 *kept, i4 *codeword) {
    i4 differences[PREVIOUS_BANDS] = {all(0), all(0), all(0)};
    float inverse = 1.f / (float)(2 * error + 1);
    for (; bands > 0; bands--, band++, kept++, codeword++) {
        i4 sample = *codeword, sum = *kept;
        wrapping4 high = (wrapping4)(sum - 2 * (LARGEST + 1)) << WEIGHT_BITS;
        UNROLLED for (int n = 0; n < PREVIOUS_BANDS; n++) high += (wrapping4)band->weight[n] * (wrapping4)differences[n];
        i4 twice = least(most(((i4)high >> (WEIGHT_BITS + 1)) + LARGEST + 2, all(0)), all(2 * LARGEST + 1));
        i4 predicted = twice >> 1, quantized = sample - predicted, room = least(predicted, LARGEST - predicted);
        if (error) {
            quantized = negated_where(quantized >> 31, divided(size_of(quantized) + error, inverse));
            room = divided(room + error, inverse);
            sample = least(most(predicted + quantized * (2 * error + 1), all(0)), all(LARGEST));
        }
        i4 index = mapped(quantized, room, twice), is_below = 2 * sample < twice;
        *codeword = codeword_of(index, band->accumulator, count);
        band->accumulator = rounded_right(band->accumulator + index, count == LARGEST_COUNT);
        UNROLLED for (int n = PREVIOUS_BANDS - 1; n >= 0; n--) {
            i4 weight = band->weight[n] + rounded_right(negated_where(is_below, differences[n]), exponent + 1);
            band->weight[n] = least(most(weight, all(-WEIGHT_LIMIT)), all(WEIGHT_LIMIT - 1));
            differences[n] = n ? differences[n - 1] : 4 * sample - sum;
        }
        *kept = sample;
    }
}

/* Wide neighbour-oriented sums; in an image of one column, column-oriented ones. `rows` holds two lines, in turn. */
static void sum_neighbours(const i4 *rows, int x, int y, int width, int bands, i4 *sums) {
    const i4 *north = rows + (ptrdiff_t)(~y & 1) * width * bands + x * bands;
    const i4 *west = x ? rows + (ptrdiff_t)(y & 1) * width * bands + (x - 1) * bands : north;
    const i4 *north_east = x < width - 1 ? north + bands : north, *north_west = x ? north - bands : north_east;
    if (y == 0) north = north_east = north_west = west;
    UNROLLED_BY(2) for (int z = 0; z < bands; z++) sums[z] = west[z] + north_west[z] + north[z] + north_east[z];
}

int al_ccsds_four_work(int width, int bands) { return bands * (int)(sizeof(Band) + (2 * width + 1) * sizeof(i4)); }

void al_ccsds_four(const uint16_t *const *images, const int32_t *lines, int width, int bands, int error, void *work,
                   uint8_t *const *out, int32_t *sizes) {
    Band *band = work;
    i4 *codeword = (i4 *)(band + bands), *rows = codeword + bands;
    Writer writers[4];
    int longest = 0, count = FIRST_COUNT;
    FOUR_ROWS writers[r] = (Writer){out[r], 0, 0};
    FOUR_ROWS longest = lines[r] > longest ? lines[r] : longest;
    for (int y = 0, pixel = 0; y < longest; y++) {
        for (int x = 0; x < width; x++, pixel++) {
            const uint16_t *from[4]; /* a lane whose image has ended goes over its first pixel again */
            FOUR_ROWS from[r] = images[r] + (y < lines[r] ? (ptrdiff_t)pixel * bands : 0);
            i4 *kept = rows + ((ptrdiff_t)(y & 1) * width + x) * bands;
            if (pixel == 0) {
                code_first_pixel(from, bands, band, kept, codeword);
            } else {
                UNROLLED_BY(2) for (int z = 0; z < bands; z++) codeword[z] = next_of_each(from);
                sum_neighbours(rows, x, y, width, bands, kept);
                int exponent = update_exponent(pixel, width, DEPTH);
                if (error) code_pixel(bands, error, exponent, count, band, kept, codeword);
                else code_pixel(bands, 0, exponent, count, band, kept, codeword);
                count = next_count(count);
            }
            for (int r = 0; r < 4; r++)
                if (y < lines[r]) write_codewords(writers + r, (const int32_t *)codeword + r, bands);
        }
    }
    FOUR_ROWS sizes[r] = (int32_t)(writers[r].at - out[r]) + (writers[r].count > 0);
}
