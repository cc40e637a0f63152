/* Stand-ins for bad pixels. A gap is bridged only where good pixels bound it on both sides, so a
 * no-data border stays empty. Copying one neighbour, not averaging several, keeps edges sharp. */
#include <math.h>
#include <string.h>

#include "kernels.h"
#include "simd.h"

enum { NONE = -1, BORDER = -2, NEAR_BORDER = 3 };

typedef struct {
    int pixel, steps;
} found;

static found walk(const uint8_t *fault, int usable, int pixel, int step, int room, int reach) {
    for (int steps = 1; steps <= room && steps <= reach; steps++)
        if (usable >> fault[pixel + steps * step] & 1) return (found){pixel + steps * step, steps};
    return (found){room < NEAR_BORDER ? BORDER : NONE, 0};
}

static float separation(const float *a, const float *b) { return sqrtf(squared_gap(a, b, AL_COMPONENTS / 4, 0)); }

/* The candidate most like the others, nearer ones counting for more. */
static int medoid(const float *const *values, const found *around, int count) {
    int best = NONE;
    float least = INFINITY;
    float cost[4] = {0};
    for (int i = 0; i < count; i++) {
        for (int j = i + 1; j < count; j++) {
            float apart = separation(values[i], values[j]);
            cost[i] += apart / (float)around[j].steps;
            cost[j] += apart / (float)around[i].steps;
        }
        if (cost[i] < least) least = cost[i], best = i;
    }
    return best;
}

/* The first pixel from `at` that has a fault, or `end`. */
static int next_fault(const uint8_t *fault, int at, int end) {
    for (uint32_t four[2]; at + 8 <= end && (memcpy(four, fault + at, 8), !(four[0] | four[1]));) at += 8;
    while (at < end && !fault[at]) at++;
    return at;
}

int al_donors(const float *before, const float *block, const float *after, int columns, int compared_from,
              const uint8_t *fault, int usable, int first_line, int end_line, int lines, int samples, int reach,
              int32_t *bad, int32_t *donor, float *stand_ins) {
    int first = first_line * samples, last = end_line * samples, bad_count = 0;
    for (int line = first_line; line < end_line; line++) {
        int start = line * samples, end = start + samples;
        for (int pixel = start; (pixel = next_fault(fault, pixel, end)) < end; pixel++) {
            if (usable >> fault[pixel] & 1) continue;
            int sample = pixel - start, count = 0;
            found around[4], ends[4] = {walk(fault, usable, pixel, -1, sample, reach),
                                        walk(fault, usable, pixel, 1, samples - 1 - sample, reach),
                                        walk(fault, usable, pixel, -samples, line, reach),
                                        walk(fault, usable, pixel, samples, lines - 1 - line, reach)};
            const float *values[4];
            for (int i = 0; i < 4; i++) {
                int at = ends[i].pixel, opposite = ends[i ^ 1].pixel;
                if (at < 0 || !(opposite >= 0 || (opposite == BORDER && ends[i].steps <= NEAR_BORDER))) continue;
                const float *row = at < first  ? before + (size_t)at * columns
                                   : at < last ? block + (size_t)(at - first) * columns
                                               : after + (size_t)(at - last) * columns;
                values[count] = row + compared_from, around[count++] = ends[i];
            }
            int best = medoid(values, around, count);
            const float *stand_in = best == NONE ? block + (size_t)(pixel - first) * columns : values[best] - compared_from;
            memcpy(stand_ins + (size_t)bad_count * columns, stand_in, (size_t)columns * sizeof *stand_ins);
            bad[bad_count] = pixel - first, donor[bad_count++] = best == NONE ? NONE : around[best].pixel;
        }
    }
    return bad_count;
}
