/* The passes that touch every raw sample, and the test for noisy pixels. */
#include <math.h>

#include "kernels.h"
#include "simd.h"

/* Four rows at a time share the loads of each band's constants. A short group repeats its last row. */
#define FOUR_ROWS UNROLLED for (int r = 0; r < 4; r++)
INLINE size_t row_of(int first, int r, int rows) { return (size_t)(first + r < rows ? first + r : rows - 1); }

void al_centre(const uint16_t *raw, int rows, int bands, const float *centre, const float *gain, float *out) {
    for (int first = 0; first < rows; first += 4) {
        const uint16_t *from[4];
        const float *c = centre, *g = gain;
        float *to[4];
        FOUR_ROWS from[r] = raw + row_of(first, r, rows) * bands, to[r] = out + row_of(first, r, rows) * bands;
        for (int n = bands / 4; n > 0; n--) {
            f4 middle = f4_next(&c), scale = f4_next(&g);
            FOUR_ROWS {
                f4_put(&to[r], f4_mul(f4_sub(f4_from_u16(from[r]), middle), scale));
                from[r] += 4;
                OPAQUE(from[r]);
            }
        }
        for (int i = 0; i < (bands & 3); i++) FOUR_ROWS to[r][i] = ((float)from[r][i] - c[i]) * g[i];
    }
}

void al_inspect(const float *x, int rows, int bands, const float *limit, float *energy, int32_t *beyond) {
    for (int first = 0; first < rows; first += 4) {
        const float *from[4], *bound = limit;
        f4 squares[4];
        u4 counts[4];
        FOUR_ROWS from[r] = x + row_of(first, r, rows) * bands, squares[r] = f4_all(0), counts[r] = u4_all(0);
        for (int n = bands / 4; n > 0; n--) {
            f4 most = f4_next(&bound);
            FOUR_ROWS {
                f4 v = f4_next(&from[r]);
                squares[r] = f4_mla(squares[r], v, v);
                counts[r] = u4_sub(counts[r], f4_exceeds(v, most)); /* true is -1 */
            }
        }
        FOUR_ROWS {
            float sum = f4_sum(squares[r]);
            uint32_t count = u4_sum(counts[r]);
            for (int i = 0; i < (bands & 3); i++) {
                sum += from[r][i] * from[r][i];
                count += fabsf(from[r][i]) > bound[i];
            }
            energy[row_of(first, r, rows)] = sum;
            beyond[row_of(first, r, rows)] = (int32_t)count;
        }
    }
}

INLINE int quiet_side(const float *residual, const uint8_t *good, int at, int step, int room, float below) {
    for (int n = 1; n <= room && n <= AL_NOISY_REACH; n++)
        if (good[at + n * step] && residual[at + n * step] < below) return 1;
    return 0;
}

void al_noisy(const float *residual, const uint8_t *good, int lines, int samples, float typical, float ratio,
              uint8_t *noisy) {
    float least = ratio * typical, inverse = 1 / ratio;
    for (int line = 0, at = 0; line < lines; line++)
        for (int sample = 0; sample < samples; sample++, at++)
            noisy[at] = residual[at] > least && good[at] &&
                        quiet_side(residual, good, at, -1, sample, residual[at] * inverse) &&
                        quiet_side(residual, good, at, 1, samples - 1 - sample, residual[at] * inverse);
}
