/* The sparse graph of one slice. Rows arrive sorted by their nearest anchors, so the rows around a
 * pixel are its likely neighbours, and their number is fixed whatever the scene. */
#include <math.h>
#include <string.h>

#include "kernels.h"

#define FAR 1e30f
#define TINY 1e-6f /* distances come from dot products of unit-sized rows: below this they are rounding */

static void pack(const float *x, int stride, int rows, int dims, int panels, float *packed) {
    for (int row = 0; row < panels * AL_PANEL; row++) {
        float *column = packed + (size_t)(row / AL_PANEL) * (1 + dims) * AL_PANEL + row % AL_PANEL;
        const float *from = x + (size_t)(row < rows ? row : 0) * stride;
        float length = row < rows ? 0 : FAR;
        for (int d = 0; d < dims; d++) {
            column[(1 + d) * AL_PANEL] = -2 * from[d];
            length += from[d] * from[d];
        }
        column[0] = length;
    }
}

void al_neighbours(const float *x, int stride, int rows, int dims, int k, int span, float *packed,
                   int32_t *index, float *distance) {
    int candidates = span * AL_PANEL, panels = rows > candidates ? (rows + AL_PANEL - 1) / AL_PANEL : span;
    pack(x, stride, rows, dims, panels, packed);
    for (int first = 0; first < rows; first += AL_PANEL) {
        float block[AL_PANEL * AL_MAX_SPAN * AL_PANEL];
        uint32_t keys[AL_MAX_SPAN * AL_PANEL];
        int count = rows - first < AL_PANEL ? rows - first : AL_PANEL, start = first / AL_PANEL - span / 2;
        start = start < 0 ? 0 : start > panels - span ? panels - span : start;
        al_distances(x + (size_t)first * stride, stride, count, dims,
                     packed + (size_t)start * (1 + dims) * AL_PANEL, span, block);
        for (int i = 0; i < count; i++) block[i * candidates + first + i - start * AL_PANEL] = FAR; /* not itself */
        al_smallest(block, candidates, count, candidates, k, keys, index, distance);
        for (int i = 0; i < count * k; i++) index[i] += start * AL_PANEL;
        index += count * k, distance += count * k;
    }
}

/* Z: Gaussian affinities whose bandwidth is the distance to the nearest anchor; rows sum to one. */
static void anchor_affinities(const float *distance, int rows, int s, float sharpness, float *z) {
    for (int row = 0; row < rows; row++) {
        const float *d = distance + row * s;
        float rate = sharpness / (d[0] + TINY);
        for (int a = 0; a < s; a++) z[row * s + a] = fabsf(d[a] - d[0]) * rate;
    }
    al_fade(z, rows * s);
    for (int row = 0; row < rows; row++, z += s) {
        float sum = 0;
        for (int a = 0; a < s; a++) sum += z[a];
        float scale = 1 / sum;
        for (int a = 0; a < s; a++) z[a] *= scale;
    }
}

void al_edges(const int32_t *neighbour, const float *distance, int k, const int32_t *anchor,
              const float *anchor_distance, int s, int rows, int anchors, float sharpness, float anchor_pull,
              float *work, int32_t *target, float *weight) {
    float *own = work, *rate = own + anchors, *direct = rate + rows, *z = direct + rows * k;
    anchor_affinities(anchor_distance, rows, s, sharpness, z);
    /* Self-tuned bandwidths (Zelnik-Manor and Perona, 2004): each pixel's is its kth distance. */
    for (int row = 0; k && row < rows; row++) rate[row] = 1 / sqrtf(distance[row * k + k - 1] + TINY);
    for (int row = 0, e = 0; row < rows; row++)
        for (int n = 0; n < k; n++, e++) direct[e] = distance[e] * rate[row] * rate[neighbour[e]];
    al_fade(direct, rows * k);

    memset(own, 0, (size_t)anchors * sizeof *own);
    for (int row = 0; row < rows; row++) {
        const int32_t *mine = anchor + row * s;
        for (int a = 0; a < s; a++) own[mine[a]] = z[row * s + a];
        for (int n = 0; n < k; n++) {
            int other = *neighbour++;
            float shared = 0; /* an entry of Z Z' */
            for (int a = other * s; a < other * s + s; a++) shared += own[anchor[a]] * z[a];
            *target++ = other;
            *weight++ = shared * *direct++;
        }
        for (int a = 0; a < s; a++) {
            *target++ = rows + mine[a];
            *weight++ = anchor_pull * own[mine[a]];
            own[mine[a]] = 0;
        }
    }
}
