/* Short rows. numpy spends over a hundred instructions on each one that it copies or compares. */
#include "kernels.h"
#include "simd.h"

INLINE void take(const float *x, int stride, const int32_t *index, int rows, float *out, int out_stride,
                 const int vectors, int rest) {
    for (int row = 0; row < rows; row++, out += out_stride) {
        const float *from = x + (size_t)(index ? index[row] : row) * stride;
        float *to = out;
        UNROLLED_BY(8) for (int n = vectors; n > 0; n--) f4_put(&to, f4_next(&from));
        for (int i = 0; i < rest; i++) to[i] = from[i];
    }
}

void al_take(const float *x, int stride, const int32_t *index, int rows, int columns, float *out, int out_stride) {
#define CASE(vectors) case vectors: take(x, stride, index, rows, out, out_stride, vectors, columns & 3); break;
    switch (columns / 4) { /* the widths that every pixel passes through get loops without a count */
        CASE(2) CASE(3) CASE(4) CASE(5) CASE(6) CASE(8)
        default: take(x, stride, index, rows, out, out_stride, columns / 4, columns & 3);
    }
}

int al_all_below(const uint32_t *values, int count, uint32_t bound) {
    u4 highest = u4_all(0);
    UNROLLED_BY(4) for (int n = count / 4; n > 0; n--) highest = u4_max(highest, u4_next(&values));
    for (int i = 0; i < (count & 3); i++) highest = u4_max(highest, u4_all(values[i]));
    return !count || ~u4_least(u4_xor(highest, u4_all(UINT32_MAX))) < bound;
}

INLINE void gaps(const float *x, int stride, int rows, int columns, const float *points, const int32_t *index,
                 float *squared, const int vectors) {
    for (int row = 0; row < rows; row++, x += stride)
        squared[row] = squared_gap(x, points + (size_t)index[row] * columns, vectors, columns & 3);
}

void al_gaps(const float *x, int stride, int rows, int columns, const float *points, const int32_t *index,
             float *squared) {
    if (columns / 4 == 3) gaps(x, stride, rows, columns, points, index, squared, 3); /* the principal components */
    else gaps(x, stride, rows, columns, points, index, squared, columns / 4);
}

int al_out_of_reach(const float *x, int stride, int rows, const float *scales, const float *points,
                    const float *limits, const int32_t *index, int32_t *found) {
    enum { VECTORS = AL_REACH_COLUMNS / 4 };
    f4 scale[VECTORS];
    int32_t *next = found;
    UNROLLED for (int v = 0; v < VECTORS; v++) scale[v] = f4_next(&scales);
    for (int row = 0; row < rows; row++, x += stride) {
        const float *own = x, *point = points + (size_t)index[row] * AL_REACH_COLUMNS;
        f4 sum = f4_all(0);
        UNROLLED for (int v = 0; v < VECTORS; v++) {
            f4 gap = f4_mls(f4_next(&point), f4_next(&own), scale[v]);
            sum = v ? f4_mla(sum, gap, gap) : f4_mul(gap, gap);
        }
        if (f4_sum(sum) > limits[index[row]]) *next++ = row;
    }
    return (int)(next - found);
}

void al_add_rows(const float *x, int stride, int rows, int columns, const int32_t *group, const float *weight,
                 float *sums) {
    for (int row = 0; row < rows; row++, x += stride) {
        const float *from = x;
        float *to = sums + (size_t)group[row] * columns;
        float times = weight ? weight[row] : 1;
        for (int n = columns / 4; n > 0; n--) f4_put(&to, f4_mla(f4_load(to), f4_all(times), f4_next(&from)));
        for (int i = 0; i < (columns & 3); i++) to[i] += times * from[i];
    }
}

void al_transpose(const float *x, int stride, int rows, int columns, float *out) {
    int row = 0;
    for (; row + 4 <= rows; row += 4) {
        const float *from[4];
        float *to = out + row;
        UNROLLED for (int r = 0; r < 4; r++) from[r] = x + (size_t)(row + r) * stride;
        for (int n = columns; n > 0; n--, to += rows) f4_store(to, f4_gather(from));
    }
    for (; row < rows; row++)
        for (int column = 0; column < columns; column++) out[(size_t)column * rows + row] = x[(size_t)row * stride + column];
}

void al_subtract(const float *a, const float *b, int count, float *out) {
    UNROLLED_BY(4) for (int n = count / 4; n > 0; n--) f4_put(&out, f4_sub(f4_next(&a), f4_next(&b)));
    for (int i = 0; i < (count & 3); i++) out[i] = a[i] - b[i];
}

void al_pack(const float *matrix, int stride, int inner, int columns, float *packed) {
    for (int first = 0; first < columns; first += AL_PANEL, packed += (size_t)(1 + inner) * AL_PANEL)
        al_take(matrix + first, stride, NULL, inner, columns - first < AL_PANEL ? columns - first : AL_PANEL,
                packed + AL_PANEL, AL_PANEL);
}

void al_histogram(const uint8_t *values, int count, uint32_t *counts) {
    UNROLLED_BY(4) for (int i = 0; i < count; i++) counts[values[i]]++;
}
