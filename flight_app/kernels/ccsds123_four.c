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

#if defined(__ARM_NEON)
INLINE i4 least(i4 a, i4 b) { return (i4)vminq_s32((int32x4_t)a, (int32x4_t)b); }
INLINE i4 most(i4 a, i4 b) { return (i4)vmaxq_s32((int32x4_t)a, (int32x4_t)b); }
INLINE i4 size_of(i4 a) { return (i4)vabsq_s32((int32x4_t)a); }
INLINE real4 as_real(i4 a) { return (real4)vcvtq_f32_s32((int32x4_t)a); }
INLINE i4 as_whole(real4 a) { return (i4)vcvtq_s32_f32((float32x4_t)a); }
INLINE i4 rounded_right(i4 a, int bits) { return (i4)vrshlq_s32((int32x4_t)a, vdupq_n_s32(-bits)); }
INLINE i4 next_of_each(const uint16_t **from) {
    uint16x4_t a = vld1_lane_u16(from[1]++, vld1_dup_u16(from[0]++), 1);
    a = vld1_lane_u16(from[3]++, vld1_lane_u16(from[2]++, a, 2), 3);
    FOUR_ROWS OPAQUE(from[r]);
    return (i4)vmovl_u16(a);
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

INLINE i4 all(int32_t x) { return (i4){x, x, x, x}; }
INLINE i4 negated_where(i4 mask, i4 a) { return (a ^ mask) - mask; }
/* Exact for these sizes: the half keeps a quotient further from a whole number than rounding can move it. */
INLINE i4 divided(i4 a, float inverse) { return as_whole((real4)f4_mul((f4)as_real(2 * a + 1), f4_all(inverse / 2))); }

enum { STATE = PREVIOUS_BANDS + 1 }; /* vectors for each band: its weights, then its accumulator */

typedef struct {
    uint8_t *at;
    uint32_t word; /* filled from the top */
    int room;      /* bits */
} Writer;

INLINE void write_word(Writer *w, uint32_t word) {
    word = __builtin_bswap32(word);
    memcpy(w->at, &word, 4);
    w->at += 4;
}

/* One lane of a pixel's codewords, each its value times 256 plus its length. The longest can end two words. */
static __attribute__((noinline)) void write_codewords(Writer *writer, const uint32_t *codeword, int bands) {
    Writer w = *writer;
    UNROLLED_BY(4) for (; bands > 0; bands--, codeword += 4) {
        uint32_t code = *codeword >> 8;
        for (w.room -= *codeword & 255; __builtin_expect(w.room < 0, 0); w.room += 32, w.word = 0)
            write_word(&w, w.word | (w.room > -32 ? code >> -w.room : 0));
        w.word |= code << w.room;
        OPAQUE(codeword);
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
static void code_first_pixel(const uint16_t **from, int bands, i4 *state, i4 *kept, i4 *codeword) {
    for (int z = 0; z < bands; z++) {
        i4 predicted = z ? kept[z - 1] : all(1 << (DEPTH - 1));
        kept[z] = next_of_each(from);
        codeword[z] = mapped(kept[z] - predicted, least(predicted, LARGEST - predicted), all(0)) * 256 + DEPTH;
        for (int n = 0; n < PREVIOUS_BANDS; n++) put(&state, all(FIRST_WEIGHT >> 3 * n));
        put(&state, all(first_accumulator(DEPTH)));
    }
}

/* On entry `codeword` holds the pixel's samples, and `kept` their local sums. On return `kept` holds the samples as the
 * decoder will have them. */
INLINE void code_pixel(int bands, int error, int exponent, int count, i4 *state, i4 *kept, i4 *codeword) {
    i4 differences[PREVIOUS_BANDS] = {all(0), all(0), all(0)};
    float inverse = 1.f / (float)(2 * error + 1);
    for (const i4 *old = state; bands > 0; bands--) {
        i4 sample = *codeword, sum = *kept, weights[PREVIOUS_BANDS];
        UNROLLED for (int n = 0; n < PREVIOUS_BANDS; n++) weights[n] = take(&old);
        wrapping4 high = (wrapping4)(sum - 2 * (LARGEST + 1)) << WEIGHT_BITS;
        UNROLLED for (int n = 0; n < PREVIOUS_BANDS; n++) high += (wrapping4)weights[n] * (wrapping4)differences[n];
        i4 twice = least(most(((i4)high >> (WEIGHT_BITS + 1)) + LARGEST + 2, all(0)), all(2 * LARGEST + 1));
        i4 predicted = twice >> 1, quantized = sample - predicted, room = least(predicted, LARGEST - predicted);
        if (error) {
            quantized = negated_where(quantized >> 31, divided(size_of(quantized) + error, inverse));
            room = divided(room + error, inverse);
            sample = least(most(predicted + quantized * (2 * error + 1), all(0)), all(LARGEST));
        }
        i4 index = mapped(quantized, room, twice), is_below = 2 * sample < twice;
        UNROLLED for (int n = 0; n < PREVIOUS_BANDS; n++) {
            i4 weight = weights[n] + rounded_right(negated_where(is_below, differences[n]), exponent + 1);
            put(&state, least(most(weight, all(-WEIGHT_LIMIT)), all(WEIGHT_LIMIT - 1)));
        }
        UNROLLED for (int n = PREVIOUS_BANDS - 1; n >= 0; n--)
            differences[n] = n ? differences[n - 1] : 4 * sample - sum;
        put(&kept, sample);
        i4 accumulator = take(&old);
        put(&codeword, codeword_of(index, accumulator, count));
        put(&state, rounded_right(accumulator + index, count == LARGEST_COUNT));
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

int al_ccsds_four_work(int width, int bands) { return 16 + bands * (STATE + 1 + 2 * width) * (int)sizeof(i4); }

void al_ccsds_four(const uint16_t *const *images, const int32_t *lines, int width, int bands, int error, void *work,
                   uint8_t *const *out, int32_t *sizes) {
    i4 *state = (i4 *)(((uintptr_t)work + 15) & ~(uintptr_t)15);
    i4 *codeword = state + STATE * bands, *rows = codeword + bands;
    Writer writers[4];
    int longest = 0, count = FIRST_COUNT;
    FOUR_ROWS writers[r] = (Writer){out[r], 0, 32};
    FOUR_ROWS longest = lines[r] > longest ? lines[r] : longest;
    for (int y = 0, pixel = 0; y < longest; y++) {
        for (int x = 0; x < width; x++, pixel++) {
            const uint16_t *from[4]; /* a lane whose image has ended goes over its first pixel again */
            FOUR_ROWS from[r] = images[r] + (y < lines[r] ? (ptrdiff_t)pixel * bands : 0);
            i4 *kept = rows + ((ptrdiff_t)(y & 1) * width + x) * bands;
            if (pixel == 0) {
                code_first_pixel(from, bands, state, kept, codeword);
            } else {
                gather(from, bands, codeword);
                sum_neighbours(rows, x, y, width, bands, kept);
                int exponent = update_exponent(pixel, width, DEPTH);
                if (error) code_pixel(bands, error, exponent, count, state, kept, codeword);
                else code_pixel(bands, 0, exponent, count, state, kept, codeword);
                count = next_count(count);
            }
            for (int r = 0; r < 4; r++)
                if (y < lines[r]) write_codewords(writers + r, (const uint32_t *)codeword + r, bands);
        }
    }
    for (int r = 0; r < 4; r++) {
        sizes[r] = (int32_t)(writers[r].at - out[r]) + (32 - writers[r].room + 7) / 8;
        if (lines[r]) write_word(writers + r, writers[r].word);
    }
}
