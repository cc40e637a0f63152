/* A recursive edge-preserving filter, after Gastal and Oliveira's domain transform (2011). Each pixel
 * moves towards the one before it by a weight that decays with the step between them in the guide. */
#include "kernels.h"
#include "simd.h"

enum { VECTORS = AL_CHANNELS / 4 };

/* weight[i] joins pixel i to the pixel `apart` further on. */
static void weigh(const float *values, const uint8_t *present, int count, int apart, const float *guide,
                  float rate, float offset, float *weight) {
    f4 low = f4_load(guide), high = f4_load(guide + 4);
    const float *other = values + (size_t)apart * AL_CHANNELS;
    for (int i = 0; i < count; i++, values += AL_CHANNELS - 8, other += AL_CHANNELS - 8) {
        f4 a = f4_mul(f4_sub(f4_next(&values), f4_next(&other)), low);
        f4 b = f4_mul(f4_sub(f4_next(&values), f4_next(&other)), high);
        weight[i] = present[i] & present[i + apart] ? f4_sum(f4_mla(f4_mul(a, a), b, b)) : 1e30f;
    }
    al_decay(weight, count, rate, offset);
}

/* Along a line, starting from `pixel`; the running value stays in registers. */
INLINE void sweep(float *pixel, const float *weight, int count, const int direction) {
    f4 last[VECTORS];
    UNROLLED for (int v = 0; v < VECTORS; v++) last[v] = f4_load(pixel + 4 * v);
    for (int i = 0; i < count; i++) {
        pixel += direction * AL_CHANNELS;
        float *to = pixel;
        f4 w = f4_splat(weight + i * direction);
        UNROLLED for (int v = 0; v < VECTORS; v++) {
            f4 own = f4_load(to);
            last[v] = f4_mla(own, w, f4_sub(last[v], own));
            f4_put(&to, last[v]);
        }
    }
}

/* Across lines: every pixel of `line` moves towards its neighbour in `last`. */
static void follow(float *line, const float *last, const float *weight, int samples) {
    for (int i = 0; i < samples; i++) {
        f4 w = f4_splat(weight + i);
        UNROLLED for (int v = 0; v < VECTORS; v++) {
            f4 own = f4_load(line);
            f4_put(&line, f4_mla(own, w, f4_sub(f4_next(&last), own)));
        }
    }
}

void al_smooth(float *values, const uint8_t *present, int lines, int samples, int guides, float rate,
               float offset, float *work) {
    float guide[8], *along = work, *across = work + samples;
    size_t pitch = (size_t)samples * AL_CHANNELS;
    for (int c = 0; c < 8; c++) guide[c] = c < guides;
    weigh(values, present, (lines - 1) * samples, samples, guide, rate, offset, across);
    for (int l = 0; l < lines; l++) {
        float *line = values + l * pitch;
        if (samples > 1) {
            weigh(line, present + l * samples, samples - 1, 1, guide, rate, offset, along);
            sweep(line, along, samples - 1, 1);
            sweep(line + pitch - AL_CHANNELS, along + samples - 2, samples - 1, -1);
        }
        if (l) follow(line, line - pitch, across + (l - 1) * samples, samples);
    }
    for (int l = lines - 2; l >= 0; l--)
        follow(values + l * pitch, values + (l + 1) * pitch, across + l * samples, samples);
}
