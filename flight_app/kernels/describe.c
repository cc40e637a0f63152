/* From raw samples to features in one pass: four pixels at a time are scaled, inspected and projected, and their
 * spectra never leave the cache. The sums are those of screen.c and multiply.c, to the bit. */
#include <math.h>

#include "kernels.h"
#include "simd.h"
#include "tile.h"

#if defined(__arm__)
#define COUNTS(from) "vld1.16 {d12}, [" from "]!\n vmovl.u16 q6, d12\n vcvt.f32.u32 q6, q6\n"
#define VALUES(from) "vld1.32 {q6}, [" from "]!\n"
/* `q` begins as the shift. The gain is in q4, and the limit in q5. */
#define INSPECT(q, squares, excesses)                                     \
    "vmla.f32 " q ", q6, q4\n vmla.f32 " squares ", " q ", " q "\n"       \
    "vacgt.f32 q6, " q ", q5\n vsub.i32 " excesses ", q6\n"
#define FOUR_OF_EACH(LOAD)                                                                                  \
    "vldmia %12!, {d0-d11}\n" LOAD("%8") INSPECT("q0", "%q0", "%q4") LOAD("%9") INSPECT("q1", "%q1", "%q5") \
    LOAD("%10") INSPECT("q2", "%q2", "%q6") LOAD("%11") INSPECT("q3", "%q3", "%q7") "vstmia %13!, {d0-d7}\n"
#define SCREEN(LOAD)                                                                                               \
    __asm__ volatile("adds %14, #1\n lsrs %14, #1\n bcc 2f\n"                                                      \
                     "1:" FOUR_OF_EACH(LOAD) "2:" FOUR_OF_EACH(LOAD) "subs %14, #1\n bne 1b"                       \
                     : "+w"(squares[0]), "+w"(squares[1]), "+w"(squares[2]), "+w"(squares[3]), "+w"(excesses[0]),  \
                       "+w"(excesses[1]), "+w"(excesses[2]), "+w"(excesses[3]), "+r"(from[0]), "+r"(from[1]),      \
                       "+r"(from[2]), "+r"(from[3]), "+r"(constant), "+r"(tile), "+r"(n)                           \
                     :                                                                                             \
                     : "q0", "q1", "q2", "q3", "q4", "q5", "q6", "cc", "memory")
#endif

/* The tile holds four bands of each of the four pixels, then their next four. */
INLINE void screen(const char **from, int bands, const float *constant, float *tile, float *energy, int32_t *beyond,
                   const int is_u16) {
    f4 squares[4];
    u4 excesses[4];
    FOUR_ROWS squares[r] = f4_all(0), excesses[r] = u4_all(0);
    int n = bands / 4;
#if defined(__arm__)
    if (n && is_u16) SCREEN(COUNTS);
    else if (n) SCREEN(VALUES);
#else
    for (; n > 0; n--, constant += 24) {
        f4 shift = f4_load(constant), scale = f4_load(constant + 16), most = f4_load(constant + 20);
        FOUR_ROWS {
            f4 v = is_u16 ? f4_from_u16((const uint16_t *)from[r]) : f4_load((const float *)from[r]);
            f4_put(&tile, v = f4_mla(shift, v, scale));
            squares[r] = f4_mla(squares[r], v, v);
            excesses[r] = u4_sub(excesses[r], f4_exceeds(v, most)); /* true is -1 */
            from[r] += is_u16 ? 8 : 16;
        }
    }
#endif
    FOUR_ROWS f4_store_sum(energy + r, squares[r]), beyond[r] = (int32_t)u4_sum(excesses[r]);
    if (bands & 3) FOUR_ROWS for (int i = 0; i < 4; i++) {
        float v = 0;
        if (i < (bands & 3)) {
            v = is_u16 ? (float)((const uint16_t *)from[r])[i] : ((const float *)from[r])[i];
            v = constant[i] + v * constant[16 + i];
            energy[r] += v * v, beyond[r] += fabsf(v) > constant[20 + i];
        }
        tile[4 * r + i] = v;
    }
}

#if defined(__arm__)
#define FOUR_BANDS "vldmia %0!, {d0-d7}\n" FOUR_TERMS_OF_A_TILE("%1")
#define TWENTY_BANDS FOUR_BANDS FOUR_BANDS FOUR_BANDS FOUR_BANDS FOUR_BANDS

INLINE void project(const float *tile, int fours, const float *w, int panels, float *out, int stride) {
    for (; panels > 0; panels--, out += AL_PANEL) {
        const float *from = tile;
        float *to = out;
        int n = fours;
        __asm__ volatile(START_A_TILE("%1") "b 2f\n"
                         "1:" TWENTY_BANDS TWENTY_BANDS "2: subs %3, %3, #10\n bge 1b\n"
                         "adds %3, %3, #10\n beq 4f\n 3:" FOUR_BANDS "subs %3, %3, #1\n bne 3b\n"
                         "4:" STORE_A_TILE("%2", "%4")
                         : "+&r"(from), "+&r"(w), "+&r"(to), "+&r"(n)
                         : "r"(4 * stride)
                         : ALL_VECTORS, "cc", "memory");
    }
}
#else
/* Here the plain product is as fast, once the pixels are rows again. */
INLINE void project(float *tile, int fours, const float *w, int panels, float *out, int stride) {
    float *rows = tile + 16 * fours;
    for (int n = 0; n < fours; n++) FOUR_ROWS f4_store(rows + 4 * (r * fours + n), f4_load(tile + 16 * n + 4 * r));
    al_multiply(rows, 4 * fours, 4, 4 * fours, w, panels, out, stride);
}
#endif

INLINE void describe(const char *raw, int rows, int bands, const float *constants, const float *packed, int panels,
                     float *work, float *out, int stride, float *energy, int32_t *beyond, const int is_u16) {
    size_t pitch = (size_t)bands * (is_u16 ? 2 : 4);
    for (int first = 0; first < rows;) {
        int whole = rows - first >= 4; /* each row that is left over stands for all four of a tile */
        const char *from[4];
        FOUR_ROWS from[r] = raw + pitch * (size_t)(first + whole * r);
        screen(from, bands, constants, work, energy + first, beyond + first, is_u16);
        project(work, (bands + 3) / 4, packed, panels, out + (size_t)first * stride, whole * stride);
        first += whole ? 4 : 1;
    }
}

void al_describe(const void *raw, int is_u16, int rows, int bands, const float *constants, const float *packed,
                 int panels, float *work, float *out, int stride, float *energy, int32_t *beyond) {
    if (is_u16) describe(raw, rows, bands, constants, packed, panels, work, out, stride, energy, beyond, 1);
    else describe(raw, rows, bands, constants, packed, panels, work, out, stride, energy, beyond, 0);
}
