/* The passes that touch every raw sample, and the test for noisy pixels. */
#include <math.h>

#include "kernels.h"
#include "simd.h"

/* Four rows at a time share the loads of each band's constants. A short group repeats its last row. */
INLINE size_t row_of(int first, int r, int rows) { return (size_t)(first + r < rows ? first + r : rows - 1); }

INLINE void screen(const void *raw, int rows, int bands, const float *constants, float *out, float *energy,
                   int32_t *beyond, const int is_u16) {
    for (int first = 0; first < rows; first += 4) {
        const uint16_t *counts[4];
        const float *values[4], *constant = constants;
        float *to[4];
        f4 squares[4];
        u4 excesses[4];
        FOUR_ROWS {
            size_t start = row_of(first, r, rows) * bands;
            counts[r] = is_u16 ? (const uint16_t *)raw + start : NULL;
            values[r] = is_u16 ? NULL : (const float *)raw + start;
            to[r] = out + start, squares[r] = f4_all(0), excesses[r] = u4_all(0);
        }
        for (int n = bands / 4; n > 0; n--) {
            f4 shift = f4_next(&constant), scale = f4_next(&constant), most = f4_next(&constant);
            FOUR_ROWS {
                f4 v = f4_mla(shift, is_u16 ? f4_next_u16(&counts[r]) : f4_next(&values[r]), scale);
                f4_put(&to[r], v);
                squares[r] = f4_mla(squares[r], v, v);
                excesses[r] = u4_sub(excesses[r], f4_exceeds(v, most)); /* true is -1 */
            }
        }
        FOUR_ROWS {
            float sum = f4_sum(squares[r]);
            uint32_t count = u4_sum(excesses[r]);
            for (int i = 0; i < (bands & 3); i++) {
                float v = to[r][i] = constant[i] + (is_u16 ? (float)counts[r][i] : values[r][i]) * constant[4 + i];
                sum += v * v;
                count += fabsf(v) > constant[8 + i];
            }
            energy[row_of(first, r, rows)] = sum;
            beyond[row_of(first, r, rows)] = (int32_t)count;
        }
    }
}

void al_screen_counts(const uint16_t *raw, int rows, int bands, const float *constants, float *out, float *energy,
                      int32_t *beyond) {
    screen(raw, rows, bands, constants, out, energy, beyond, 1);
}

void al_screen_values(const float *raw, int rows, int bands, const float *constants, float *out, float *energy,
                      int32_t *beyond) {
    screen(raw, rows, bands, constants, out, energy, beyond, 0);
}

int al_suspects(const uint16_t *counts, int rows, int bands, const int32_t *probes, const int32_t *tops, int last,
                int floor, int32_t *found) {
    const uint16_t *each[AL_TOPS];
    int32_t top[AL_TOPS], *next = found;
    UNROLLED for (int n = 0; n < AL_TOPS; n++) each[n] = counts + probes[n], top[n] = tops[n];
    for (int row = 0, at = 0; row < rows; row++, at += bands) {
        int is_suspect = each[0][at] == floor || each[0][at] == counts[at + last];
        UNROLLED for (int n = 0; n < AL_TOPS; n++) is_suspect = is_suspect || each[n][at] >= top[n];
        if (is_suspect) *next++ = row;
    }
    return (int)(next - found);
}

void al_reverse(const uint16_t *raw, int rows, int bands, uint16_t *out) {
    int eights = bands / 8;
#if defined(__arm__) /* no intrinsic moves five registers at once; the instructions that do need whole words */
    int forties = ((uintptr_t)raw | (uintptr_t)out | (uintptr_t)bands * 2) & 3 ? 0 : eights / 5;
    eights -= 5 * forties;
#endif
    for (int row = 0; row < rows; row++, raw += bands) {
        const uint16_t *from = raw + bands;
#if defined(__arm__)
#define TURN(to, from) "vrev64.16 d" #to ", d" #from "\n"
        for (int n = forties; n > 0; n--)
            __asm__ volatile("vldmdb %0!, {d16-d25}\n" TURN(0, 25) TURN(1, 24) TURN(2, 23) TURN(3, 22) TURN(4, 21)
                             TURN(5, 20) TURN(6, 19) TURN(7, 18) TURN(8, 17) TURN(9, 16) "vstmia %1!, {d0-d9}"
                             : "+r"(from), "+r"(out)
                             :
                             : "q0", "q1", "q2", "q3", "q4", "q8", "q9", "q10", "q11", "q12", "memory");
#endif
        for (int n = eights; n > 0; n--, out += 8) reverse_eight(from -= 8, out);
        while (from > raw) *out++ = *--from;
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
