/* Short rows. numpy spends over a hundred instructions on each one that it copies or compares. */
#include "kernels.h"
#include "simd.h"

INLINE void take(const float *x, int stride, const int32_t *index, int rows, float *out, int out_stride,
                 const int columns) {
    for (int row = 0; row < rows; row++, out += out_stride) {
        const float *from = x + (size_t)(index ? index[row] : row) * stride;
        float *to = out;
        UNROLLED_BY(8) for (int n = columns / 4; n > 0; n--) f4_put(&to, f4_next(&from));
        for (int i = 0; i < (columns & 3); i++) to[i] = from[i];
    }
}

void al_take(const float *x, int stride, const int32_t *index, int rows, int columns, float *out, int out_stride) {
    switch (columns) { /* the widths that every pixel passes through get loops without a count */
    case AL_CLASS_GROUP: take(x, stride, index, rows, out, out_stride, AL_CLASS_GROUP); break;
    case AL_CHANNELS: take(x, stride, index, rows, out, out_stride, AL_CHANNELS); break;
    default: take(x, stride, index, rows, out, out_stride, columns);
    }
}

void al_gaps(const float *x, int stride, int rows, int columns, const float *points, const int32_t *index,
             float *squared) {
    for (int row = 0; row < rows; row++, x += stride) {
        const float *a = x, *b = points + (size_t)index[row] * columns;
        f4 lanes = f4_all(0);
        for (int n = columns / 4; n > 0; n--) {
            f4 gap = f4_sub(f4_next(&a), f4_next(&b));
            lanes = f4_mla(lanes, gap, gap);
        }
        float sum = f4_sum(lanes);
        for (int i = 0; i < (columns & 3); i++) sum += (a[i] - b[i]) * (a[i] - b[i]);
        squared[row] = sum;
    }
}

void al_add_rows(const float *x, int stride, int rows, int columns, const int32_t *group, float *sums) {
    for (int row = 0; row < rows; row++, x += stride) {
        const float *from = x;
        float *to = sums + (size_t)group[row] * columns;
        for (int n = columns / 4; n > 0; n--) f4_put(&to, f4_add(f4_load(to), f4_next(&from)));
        for (int i = 0; i < (columns & 3); i++) to[i] += from[i];
    }
}
