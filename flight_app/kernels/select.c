/* Selection without branches. Non-negative floats sort as their bits do, so a key is a value's bits
 * with its column in the low twelve. Each lane keeps its few least keys, in order, in registers. */
#include <string.h>

#include "kernels.h"
#include "simd.h"

enum { COLUMN_MASK = AL_MAX_COLUMNS - 1, DEEPEST = 4 };
static const uint32_t FIRST_FOUR[4] = {0, 1, 2, 3};

INLINE void insert(u4 *kept, u4 key, const int depth) {
    UNROLLED for (int i = depth - 1; i > 0; i--) kept[i] = u4_min(kept[i], u4_max(kept[i - 1], key));
    kept[0] = u4_min(kept[0], key);
}

/* The `count` least keys from `from` up, count <= depth. Gives the key after the last. */
INLINE uint32_t select_some(const float *values, int columns, uint32_t from, int count, int32_t *index,
                            float *least, const int depth, const int resumed) {
    u4 kept[DEEPEST], column = u4_load(FIRST_FOUR), none = u4_all(UINT32_MAX), floor = u4_all(from);
    const float *next = values;
    UNROLLED for (int i = 0; i < depth; i++) kept[i] = none;
    UNROLLED_BY(4) for (int n = columns / 4; n > 0; n--) {
        u4 key = u4_blend(u4_all(COLUMN_MASK), column, f4_bits(f4_next(&next)));
        insert(kept, resumed ? u4_sub(key, floor) : key, depth); /* keys already taken wrap round to the top */
        column = u4_add(column, u4_all(4));
    }
    if (columns % 4) {
        uint32_t tail[4] = {UINT32_MAX, UINT32_MAX, UINT32_MAX, UINT32_MAX};
        for (int i = 0; i < columns % 4; i++) memcpy(tail + i, next + i, sizeof *tail);
        insert(kept, u4_sub(u4_blend(u4_all(COLUMN_MASK), column, u4_load(tail)), floor), depth);
    }
    uint32_t key = 0;
    UNROLLED for (int rank = 0; rank < depth; rank++) {
        if (rank == count) break;
        uint32_t found = u4_least(kept[0]);
        u4 its_lane = u4_equal(kept[0], u4_all(found));
        UNROLLED for (int i = 1; i < depth - rank; i++) kept[i - 1] = u4_blend(its_lane, kept[i], kept[i - 1]);
        key = found + from;
        uint32_t at = (key & COLUMN_MASK) < (uint32_t)columns ? key & COLUMN_MASK : 0; /* only NaN strays */
        index[rank] = (int32_t)at;
        least[rank] = values[at];
    }
    return key + 1;
}

void al_smallest(const float *values, int stride, int rows, int columns, int k, int32_t *index, float *least) {
    for (int row = 0; row < rows; row++, values += stride, index += k, least += k) {
        if (k == 1) select_some(values, columns, 0, 1, index, least, 1, 0);
        else if (k == 2) select_some(values, columns, 0, 2, index, least, 2, 0);
        else if (k == DEEPEST) select_some(values, columns, 0, DEEPEST, index, least, DEEPEST, 0);
        else {
            uint32_t from = 0;
            for (int done = 0; done < k; done += DEEPEST)
                from = select_some(values, columns, from, k - done, index + done, least + done, DEEPEST, 1);
        }
    }
}

/* Hoare's selection, of the value that belongs at `rank`, somewhere from `low` to `high`. */
static float select_rank(float *values, int low, int high, int rank) {
    while (low < high) {
        float pivot = values[rank], *left = values + low, *right = values + high;
        while (left <= right) {
            while (*left < pivot) left++;
            while (*right > pivot) right--;
            if (left > right) break;
            float moved = *left;
            *left++ = *right, *right = moved;
            if (right == values) break;
            right--;
        }
        if (right - values < rank) low = (int)(left - values);
        if (rank < left - values) high = (int)(right - values);
    }
    return values[rank];
}

void al_ranked(float *values, int rows, int columns, const int32_t *ranks, int count, float *found) {
    for (int row = 0; row < rows; row++, values += columns)
        for (int n = 0; n < count; n++) { /* the first has divided the row already */
            int rank = ranks[n], low = n && rank > ranks[0] ? ranks[0] : 0;
            *found++ = select_rank(values, low, n && rank < ranks[0] ? ranks[0] : columns - 1, rank);
        }
}

void al_sharpen(float *scores, int stride, int rows, int columns) {
    for (int row = 0; row < rows; row++, scores += stride) {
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
        next = scores;
        for (int n = columns / 4; n > 0; n--) f4_put(&next, f4_mul(f4_load(next), scale));
    }
}

void al_winners(const float *scores, int stride, int rows, int columns, const uint8_t *label, uint16_t *verdict) {
    enum { MASK = 255 };
    for (int row = 0; row < rows; row++) {
        u4 column = u4_load(FIRST_FOUR), best = u4_all(UINT32_MAX);
        f4 sum = f4_all(0);
        const float *next = scores;
        for (int n = columns / 4; n > 0; n--) {
            f4 v = f4_max(f4_next(&next), f4_all(0));
            sum = f4_add(sum, v);
            best = u4_min(best, u4_blend(u4_all(MASK), column, u4_sub(u4_all(UINT32_MAX), f4_bits(v))));
            column = u4_add(column, u4_all(4));
        }
        float total = f4_sum(sum);
        uint32_t winner = u4_least(best) & MASK;
        float share = total > 0 ? scores[winner] / total : 0;
        verdict[row] = (uint16_t)(share > 0 ? (uint32_t)(share * 254 + 1) << 8 | label[winner] : 1 << 8);
        scores += stride;
    }
}
