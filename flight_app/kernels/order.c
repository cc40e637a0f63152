/* Puts the pixels of a slice in order by three counting sorts, the least significant key first. */
#include <string.h>

#include "kernels.h"
#include "simd.h"

enum { STEPS = AL_ORDER_STEPS };

/* Stable. The key of a row is key[3 * row]; `from` is the order so far, or NULL at first. */
INLINE void sort(const int32_t *key, int keys, const int32_t *from, int rows, int32_t *start, int32_t *to) {
    memset(start, 0, (size_t)keys * sizeof *start);
    for (int row = 0; row < rows; row++) start[key[3 * row]]++;
    for (int k = 0, before = 0; k < keys; k++) {
        int count = start[k];
        start[k] = before;
        before += count;
    }
    for (int i = 0; i < rows; i++) {
        int row = from ? from[i] : i;
        to[start[key[3 * row]]++] = row;
    }
}

void al_order(const int32_t *anchor, const float *distance, int rows, const int32_t *place, int anchors,
              int32_t *work, int32_t *order) {
    int32_t *keys = work, *partial = keys + 3 * rows, *start = partial + rows;
    for (int32_t *key = keys; key < partial; key += 3, anchor += 2, distance += 2) {
        float between = distance[0] / (distance[1] + 1e-6f);
        key[0] = between >= 0 && between < 1 ? (int32_t)(between * (STEPS - 1)) : STEPS - 1;
        key[1] = place[anchor[1]];
        key[2] = place[anchor[0]];
    }
    sort(keys, STEPS, NULL, rows, start, order);
    sort(keys + 1, anchors, order, rows, start, partial);
    sort(keys + 2, anchors, partial, rows, start, order);
}
