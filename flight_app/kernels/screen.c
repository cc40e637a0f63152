/* The two passes that touch every raw sample. */
#include <math.h>

#include "kernels.h"
#include "simd.h"

void al_centre(const uint16_t *raw, int rows, int bands, const float *centre, const float *gain, float *out) {
    for (int row = 0; row < rows; row++) {
        const float *c = centre, *g = gain;
        for (int n = bands / 4; n > 0; n--, raw += 4)
            f4_put(&out, f4_mul(f4_sub(f4_from_u16(raw), f4_next(&c)), f4_next(&g)));
        for (int n = bands % 4; n > 0; n--) *out++ = ((float)*raw++ - *c++) * *g++;
    }
}

void al_inspect(const float *x, int rows, int bands, const float *limit, float *energy, int32_t *beyond) {
    for (int row = 0; row < rows; row++) {
        const float *bound = limit;
        f4 squares = f4_all(0);
        u4 counts = u4_all(0);
        for (int n = bands / 4; n > 0; n--) {
            f4 v = f4_next(&x);
            squares = f4_mla(squares, v, v);
            counts = u4_sub(counts, f4_exceeds(v, f4_next(&bound))); /* true is -1 */
        }
        float sum = f4_sum(squares);
        uint32_t count = u4_sum(counts);
        for (int n = bands % 4; n > 0; n--, x++) {
            sum += *x * *x;
            count += fabsf(*x) > *bound++;
        }
        energy[row] = sum;
        beyond[row] = (int32_t)count;
    }
}
