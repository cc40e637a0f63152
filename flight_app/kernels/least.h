/* The least of a row of distances, which triage.c and novelty.c share. */
#pragma once
#include "kernels.h"
#include "simd.h"

enum { COLUMN_MASK = AL_MAX_COLUMNS - 1 };
static const uint32_t FIRST_FOUR[4] = {0, 1, 2, 3};

/* Squared distances are not negative, so they sort as their bits do. */
INLINE uint32_t least_key(const float *values, int panels, const int with_column) {
    u4 least = u4_all(UINT32_MAX), column = u4_load(FIRST_FOUR);
    UNROLLED_BY(2) for (; panels > 0; panels--) UNROLLED for (int half = 0; half < 2; half++) {
        u4 key = f4_bits(f4_next(&values));
        least = u4_min(least, with_column ? u4_blend(u4_all(COLUMN_MASK), column, key) : key);
        if (with_column) column = u4_add(column, u4_all(4));
    }
    return u4_least(least);
}
