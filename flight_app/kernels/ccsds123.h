/* What the two CCSDS 123.0-B-2 coders share: the parameters that we use, in the standard's terms.
 * extracts/ccsds123.py writes them into each header, and refuses a header with others. */
#pragma once

enum {
    PREVIOUS_BANDS = 3,    /* P */
    WEIGHT_BITS = 13,      /* Omega */
    INTERVAL_BITS = 6,     /* log2 of t_inc */
    FIRST_EXPONENT = -1,   /* nu_min */
    LAST_EXPONENT = 3,     /* nu_max */
    LONGEST_UNARY = 18,    /* U_max */
    LARGEST_COUNT = 63,    /* 2^gamma* - 1 */
    FIRST_COUNT = 2,       /* 2^gamma_0 */
    FIRST_CODE_INDEX = 3,  /* K */
    FIRST_WEIGHT = 7 << (WEIGHT_BITS - 3),
    WEIGHT_LIMIT = 1 << (WEIGHT_BITS + 2),
};

/* rho: the weights move by less as the image goes on. */
static inline int update_exponent(int pixel, int width, int depth) {
    int exponent = FIRST_EXPONENT + (pixel < width ? 0 : (pixel - width) >> INTERVAL_BITS);
    return (exponent < LAST_EXPONENT ? exponent : LAST_EXPONENT) + depth - WEIGHT_BITS;
}

/* Sigma at the second pixel. */
static inline int first_accumulator(int depth) {
    int index = FIRST_CODE_INDEX <= 30 - depth ? FIRST_CODE_INDEX : 2 * FIRST_CODE_INDEX + depth - 30;
    return ((3 << (index + 6)) - 49) * FIRST_COUNT >> 7;
}

/* Gamma, which is the same for every band. When it is halved, so are the accumulators. */
static inline int next_count(int count) { return count < LARGEST_COUNT ? count + 1 : (count + 1) / 2; }
