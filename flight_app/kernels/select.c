/* Selection without branches. Non-negative floats sort as their bits do, so a key is a value's bits
 * with its column in the low twelve, and the next least is the least key above the last one. */
#include <string.h>

#include "kernels.h"
#include "simd.h"

enum { COLUMN_MASK = AL_MAX_COLUMNS - 1 };

INLINE void make_keys(const float *values, int columns, uint32_t *keys) {
    static const uint32_t first_four[4] = {0, 1, 2, 3};
    u4 column = u4_load(first_four);
    for (int n = columns / 4; n > 0; n--, keys += 4) {
        u4_store(keys, u4_blend(u4_all(COLUMN_MASK), column, f4_bits(f4_next(&values))));
        column = u4_add(column, u4_all(4));
    }
    for (int i = columns & ~3; i < columns; i++) {
        uint32_t bits;
        memcpy(&bits, values++, sizeof bits);
        *keys++ = (bits & ~(uint32_t)COLUMN_MASK) | (uint32_t)i;
    }
}

void al_smallest(const float *values, int stride, int rows, int columns, int k, uint32_t *keys,
                 int32_t *index, float *least) {
    int octets = (columns + 7) / 8;
    for (int i = columns; i < 8 * octets; i++) keys[i] = ~(uint32_t)COLUMN_MASK; /* above any number */
    for (int row = 0; row < rows; row++, values += stride) {
        make_keys(values, columns, keys);
        uint32_t from = 0;
        for (int rank = 0; rank < k; rank++) {
            const float *next = (const float *)keys;
            u4 best = u4_all(UINT32_MAX), floor = u4_all(from);
            for (int n = octets; n > 0; n--) { /* keys already taken wrap round to the top */
                best = u4_min(best, u4_sub(f4_bits(f4_next(&next)), floor));
                best = u4_min(best, u4_sub(f4_bits(f4_next(&next)), floor));
            }
            from += u4_least(best);
            *index++ = (int32_t)(from & COLUMN_MASK);
            *least++ = values[from++ & COLUMN_MASK];
        }
    }
}

void al_sharpen(float *scores, int rows, int columns) {
    for (int row = 0; row < rows; row++) {
        float *next = scores;
        f4 sum = f4_all(0);
        for (int n = columns / 4; n > 0; n--) {
            f4 v = f4_max(f4_load(next), f4_all(1e-3f)); /* not zero: its powers would be denormal */
            v = f4_mul(v, v);
            v = f4_mul(v, v);
            sum = f4_add(sum, v);
            f4_put(&next, v);
        }
        f4 scale = f4_all(1 / f4_sum(sum));
        for (int n = columns / 4; n > 0; n--) f4_put(&scores, f4_mul(f4_load(scores), scale));
    }
}

void al_winners(const float *scores, int stride, int rows, int columns, int32_t *winner, float *share) {
    for (int row = 0; row < rows; row++, scores += stride) {
        int32_t best = 0, top = 0;
        float total = 0;
        for (int column = 0; column < columns; column++) {
            int32_t bits;
            memcpy(&bits, scores + column, sizeof bits);
            if (bits <= 0) continue;
            total += scores[column];
            if (bits > top) top = bits, best = column;
        }
        winner[row] = best;
        share[row] = top ? scores[best] / total : 0;
    }
}
