/* The sparse graph of one slice. Rows arrive sorted by their nearest anchors, so the rows around a
 * pixel are its likely neighbours, and their number is fixed whatever the scene. */
#include <math.h>
#include <string.h>

#include "kernels.h"
#include "simd.h"

#define FAR 1e30f
#define TINY 1e-6f /* distances come from dot products of unit-sized rows: below this they are rounding */

static void pack(const float *x, int stride, int rows, int dims, int panels, float *packed) {
    for (int row = 0; row < panels * AL_PANEL; row += 4) {
        float *column = packed + (size_t)(row / AL_PANEL) * (1 + dims) * AL_PANEL + row % AL_PANEL, *to = column;
        const float *from[4];
        float start[4];
        UNROLLED for (int r = 0; r < 4; r++) {
            from[r] = x + (size_t)(row + r < rows ? row + r : 0) * stride;
            start[r] = row + r < rows ? 0 : FAR;
        }
        f4 length = f4_load(start);
        for (int d = 0; d < dims; d++) {
            f4 v = f4_gather(from);
            length = f4_mla(length, v, v);
            f4_store(to += AL_PANEL, f4_mul(v, f4_all(-2)));
        }
        f4_store(column, length);
    }
}

void al_neighbours(const float *x, int stride, int rows, int dims, int every, int k, int span, float *packed,
                   int32_t *index, float *distance) {
    int nodes = (rows + every - 1) / every, candidates = span * AL_PANEL;
    int panels = nodes > candidates ? (nodes + AL_PANEL - 1) / AL_PANEL : span;
    pack(x, stride * every, nodes, dims, panels, packed);
    for (int first = 0; first < rows; first += AL_PANEL) {
        float block[AL_PANEL * AL_MAX_SPAN * AL_PANEL];
        int count = rows - first < AL_PANEL ? rows - first : AL_PANEL;
        int start = (first / every + AL_PANEL / 2) / AL_PANEL - span / 2;
        start = start < 0 ? 0 : start > panels - span ? panels - span : start;
        al_distances(x + (size_t)first * stride, stride, count, dims,
                     packed + (size_t)start * (1 + dims) * AL_PANEL, span, block, candidates);
        for (int i = 0; every == 1 && i < count; i++) block[i * candidates + first + i - start * AL_PANEL] = FAR;
        al_smallest(block, candidates, count, candidates, k, index, distance);
        for (int i = 0; i < count * k; i++) index[i] += start * AL_PANEL;
        index += count * k, distance += count * k;
    }
}

void al_borrow(float *scores, int rows, int columns, const float *own, const float *lent, const int32_t *lenders) {
    for (int row = 0; row < rows; row++, lenders += 2) {
        const float *one = lent + (size_t)lenders[0] * columns, *other = lent + (size_t)lenders[1] * columns;
        f4 weight = f4_splat(own + row);
        for (int n = columns / 4; n > 0; n--)
            f4_put(&scores, f4_mla(f4_add(f4_next(&one), f4_next(&other)), weight, f4_load(scores)));
    }
}

void al_affinities(const float *distance, int rows, float sharpness, float *z) {
    float *ratio = z + rows; /* the second half is read before it is written */
    for (int row = 0; row < rows; row++, distance += 2)
        ratio[row] = fabsf(distance[1] - distance[0]) * sharpness / (distance[0] + TINY);
    al_fade(ratio, rows);
    for (int row = 0; row < rows; row++) {
        float second = ratio[row], first = 1 / (1 + second);
        *z++ = first;
        *z++ = first * second;
    }
}

void al_edges(const int32_t *neighbour, const float *distance, int k, const int32_t *anchor, const float *z, int rows,
              int anchors, float anchor_pull, float *work, int32_t *target, float *weight) {
    float *own = work, *rate = own + anchors, *direct = rate + rows;
    /* Self-tuned bandwidths (Zelnik-Manor and Perona, 2004): each pixel's is its kth distance. */
    for (int row = 0; k && row < rows; row++) rate[row] = 1 / sqrtf(distance[row * k + k - 1] + TINY);
    for (int row = 0, e = 0; k && row < rows; row++) {
        float mine = rate[row];
        for (int n = 0; n < k; n++, e++) direct[e] = distance[e] * mine * rate[neighbour[e]];
    }
    al_fade(direct, rows * k);

    memset(own, 0, (size_t)anchors * sizeof *own); /* one dense row of Z at a time */
    for (int row = 0; row < rows; row++) {
        int first = anchor[2 * row], second = anchor[2 * row + 1];
        own[second] = z[2 * row + 1], own[first] = z[2 * row];
        for (int n = k; n > 0; n--) {
            int other = *neighbour++;
            float shared = own[anchor[2 * other]] * z[2 * other] + own[anchor[2 * other + 1]] * z[2 * other + 1];
            *target++ = other;
            *weight++ = shared * *direct++; /* an entry of Z Z', times the direct similarity */
        }
        *target++ = rows + first, *weight++ = anchor_pull * z[2 * row];
        *target++ = rows + second, *weight++ = anchor_pull * z[2 * row + 1];
        own[first] = own[second] = 0;
    }
}
