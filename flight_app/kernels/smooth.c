/* A recursive edge-preserving filter, after Gastal and Oliveira's domain transform (2011). Each pixel
 * moves towards the one before it by a weight that decays with the step between them in the guide. */
#include <string.h>

#include "kernels.h"
#include "simd.h"

enum { VECTORS = AL_CHANNELS / 4 };

static const float GUIDES_PAST_FOUR[4] = {1, 1, 0, 0};

static void part(float *weight, const uint8_t *present, int count) {
    const uint8_t *end = present + count;
    for (const uint8_t *gap = present; (gap = memchr(gap, 0, (size_t)(end - gap))); gap++) weight[gap - present] = 1e30f;
}

/* weight[i] joins pixel i of `values` to pixel i of `other`. */
static void weigh(const float *values, const uint8_t *present, const float *other, const uint8_t *other_present,
                  int count, float rate, float offset, float *weight) {
    int i = 0;
#if defined(__arm__) /* GCC takes half as long again */
#define STEP(sum)                                                                                  \
    "vld1.32 {d0-d2}, [%0], %4\n vld1.32 {d4-d6}, [%1], %4\n vsub.f32 q0, q2\n vsub.f32 d2, d6\n" \
    "vmul.f32 q0, q0\n vmla.f32 d0, d2, d2\n vadd.f32 " sum ", d0, d1\n"
    float *to = weight;
    int fours = count / 4;
    if ((i = 4 * fours))
        __asm__ volatile("1:" STEP("d16") STEP("d17") STEP("d18") STEP("d19")
                         "vpadd.f32 d0, d16, d17\n vpadd.f32 d1, d18, d19\n vst1.32 {q0}, [%2]!\n subs %3, #1\n bne 1b"
                         : "+&r"(values), "+&r"(other), "+&r"(to), "+&r"(fours)
                         : "r"(4 * AL_CHANNELS)
                         : "q0", "q1", "q2", "q3", "q8", "q9", "cc", "memory");
#endif
    f4 high = f4_load(GUIDES_PAST_FOUR);
    for (; i < count; i++, values += AL_CHANNELS - 4, other += AL_CHANNELS - 4) {
        f4 a = f4_sub(f4_next(&values), f4_next(&other));
        f4 b = f4_mul(f4_sub(f4_load(values), f4_load(other)), high);
        f4_store_sum(weight + i, f4_mla(f4_mul(a, a), b, b));
    }
    part(weight, present, count), part(weight, other_present, count);
    al_decay(weight, count, rate, offset);
}

#if defined(__arm__)
/* No intrinsic moves five registers at once. The pixel in q8 to q12 moves towards that in q3 to q7, or the other way. */
#define MOVE(own, last) "vsub.f32 " last ", " last ", " own "\n"
#define PULL(own, last) "vmla.f32 " own ", " last ", d0[0]\n"
#define UPPER(step) step("q8", "q3") step("q9", "q4") step("q10", "q5") step("q11", "q6") step("q12", "q7")
#define LOWER(step) step("q3", "q8") step("q4", "q9") step("q5", "q10") step("q6", "q11") step("q7", "q12")
#define REGISTERS "q0", "q3", "q4", "q5", "q6", "q7", "q8", "q9", "q10", "q11", "q12", "cc", "memory"

/* Two pixels a turn, after the odd one. `way` is how the loads and stores step: up, or down. */
#define SWEPT(way, half, own) \
    "vldm" way " %0!, {" own "}\n vld1.32 {d0[0]}, [%2], %4\n" half(MOVE) half(PULL) "vstm" way " %1!, {" own "}\n"
#define SWEEP(way)                                                                                           \
    __asm__ volatile("mov %1, %0\n vldm" way " %1!, {d6-d15}\n vldm" way " %0!, {d16-d25}\n"                \
                     "adds %3, #1\n lsrs %3, #1\n bcc 2f\n"                                                  \
                     "1:" SWEPT(way, UPPER, "d16-d25") "2:" SWEPT(way, LOWER, "d6-d15") "subs %3, #1\n bne 1b" \
                     : "+&r"(from), "=&r"(to), "+&r"(weight), "+&r"(count)                                   \
                     : "r"(direction * 4)                                                                    \
                     : REGISTERS)

INLINE void sweep(float *pixel, const float *weight, int count, const int direction) {
    float *from = direction > 0 ? pixel : pixel + AL_CHANNELS, *to;
    if (direction > 0) SWEEP("ia");
    else SWEEP("db");
}

#define FOLLOW(pull) "vldmia %0, {d16-d25}\n vldmia %1!, {d6-d15}\n" UPPER(MOVE) UPPER(pull) "vstmia %0!, {d16-d25}\n"
#define PULL_SECOND(own, last) "vmla.f32 " own ", " last ", d0[1]\n"

static void follow(float *line, const float *last, const float *weight, int samples) {
    __asm__ volatile("lsrs %3, %3, #1\n bcc 1f\n vld1.32 {d0[0]}, [%2]!\n" FOLLOW(PULL) "beq 2f\n"
                     "1: vld1.32 {d0}, [%2]!\n" FOLLOW(PULL) FOLLOW(PULL_SECOND) "subs %3, %3, #1\n bne 1b\n 2:"
                     : "+&r"(line), "+&r"(last), "+&r"(weight), "+&r"(samples)
                     :
                     : REGISTERS);
}
#else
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
#endif

void al_smooth(float *values, const uint8_t *present, int lines, int samples, float rate, float offset, float *work) {
    float *along = work, *across = work + samples;
    size_t pitch = (size_t)samples * AL_CHANNELS;
    weigh(values, present, values + pitch, present + samples, (lines - 1) * samples, rate, offset, across);
    for (int l = 0; l < lines; l++, present += samples) {
        float *line = values + l * pitch;
        if (samples > 1) {
            weigh(line, present, line + AL_CHANNELS, present + 1, samples - 1, rate, offset, along);
            sweep(line, along, samples - 1, 1);
            sweep(line + pitch - AL_CHANNELS, along + samples - 2, samples - 1, -1);
        }
        if (l) follow(line, line - pitch, across + (l - 1) * samples, samples);
    }
    for (int l = lines - 2; l >= 0; l--)
        follow(values + l * pitch, values + (l + 1) * pitch, across + l * samples, samples);
}
