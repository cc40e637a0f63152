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

static found walk(const uint8_t *good, int pixel, int step, int room, int reach) {
    for (int steps = 1; steps <= room && steps <= reach; steps++)
        if (good[pixel + steps * step]) return (found){pixel + steps * step, steps};
    return (found){room < NEAR_BORDER ? BORDER : NONE, 0};
}

static float separation(const float *values, int a, int b, int compared) {
    f4 sum = f4_all(0);
    for (int c = 0; c < compared; c += 4) {
        f4 d = f4_sub(f4_load(values + (size_t)a * AL_CHANNELS + c), f4_load(values + (size_t)b * AL_CHANNELS + c));
        sum = f4_mla(sum, d, d);
    }
    return sqrtf(f4_sum(sum));
}

/* The candidate most like the others, nearer ones counting for more. */
static int medoid(const float *values, const found *around, int count, int compared) {
    int best = NONE;
    float least = INFINITY;
    float cost[4] = {0};
    for (int i = 0; i < count; i++) {
        for (int j = i + 1; j < count; j++) {
            float apart = separation(values, around[i].pixel, around[j].pixel, compared);
            cost[i] += apart / (float)around[j].steps;
            cost[j] += apart / (float)around[i].steps;
        }
        if (cost[i] < least) least = cost[i], best = around[i].pixel;
    }
    return best;
}

void al_donors(const float *values, const uint8_t *good, int lines, int samples, int reach, int compared,
               int32_t *donor) {
    for (int line = 0; line < lines; line++) {
        const uint8_t *start = good + line * samples, *end = start + samples;
        for (const uint8_t *bad = start; (bad = memchr(bad, 0, (size_t)(end - bad))); bad++) {
            int pixel = (int)(bad - good), sample = (int)(bad - start), count = 0;
            found around[4], ends[4] = {
                walk(good, pixel, -1, sample, reach), walk(good, pixel, 1, samples - 1 - sample, reach),
                walk(good, pixel, -samples, line, reach), walk(good, pixel, samples, lines - 1 - line, reach)};
            for (int i = 0; i < 4; i++) {
                int opposite = ends[i ^ 1].pixel;
                if (ends[i].pixel >= 0 && (opposite >= 0 || (opposite == BORDER && ends[i].steps <= NEAR_BORDER)))
                    around[count++] = ends[i];
            }
            *donor++ = medoid(values, around, count, compared);
        }
    }
}
