/* Shortens a message without changing its CRC-32, at a tenth of the cost of zlib's tables.
 *
 * x^300 + x^155 + x^117 + x^89 + 1 is a multiple of the CRC's polynomial, and so is its 32nd power. A
 * word may therefore be dropped if it is added to the words 145, 183, 211 and 300 further on. */
#include <string.h>

#include "kernels.h"
#include "simd.h"

enum { SPAN = AL_FOLDED_BYTES / 4, BATCH = 4096 };

/* Each word of `from`, and the four that were dropped before `dropped`, which steps on beside it. */
static void add_taps(const uint32_t *from, const uint32_t *dropped, int words, uint32_t *to) {
    const uint32_t *tap[4] = {dropped - 145, dropped - 183, dropped - 211, dropped - SPAN};
#if defined(__arm__) /* no intrinsic moves four registers at once */
#define ADD(tap) "vldmia " tap "!, {d16-d23}\n veor q0, q8\n veor q1, q9\n veor q2, q10\n veor q3, q11\n"
#define SIXTEEN "vldmia %0!, {d0-d7}\n" ADD("%2") ADD("%3") ADD("%4") ADD("%5") "vstmia %1!, {d0-d7}\n"
    int turns = words / 64;
    if (turns)
        __asm__ volatile("1:" SIXTEEN SIXTEEN SIXTEEN SIXTEEN "subs %6, #1\n bne 1b"
                         : "+r"(from), "+r"(to), "+r"(tap[0]), "+r"(tap[1]), "+r"(tap[2]), "+r"(tap[3]), "+r"(turns)
                         :
                         : "q0", "q1", "q2", "q3", "q8", "q9", "q10", "q11", "cc", "memory");
    words %= 64;
#endif
    for (; words > 0; words -= 4) {
        u4 sum = u4_next(&from);
        UNROLLED for (int t = 0; t < 4; t++) sum = u4_xor(sum, u4_next(&tap[t]));
        u4_put(&to, sum);
    }
}

void al_fold(const uint32_t *data, int words, uint32_t *work) {
    /* The first SPAN words of `work` are the latest to be dropped; the batch follows them. */
    uint32_t *batch = work + SPAN;
    memset(work, 0, AL_FOLDED_BYTES);
    work[0] = UINT32_MAX; /* the CRC's initial value, which only the first word takes in */
    for (int left = words - SPAN, count; left > 0; left -= count, data += count) {
        add_taps(data, batch, count = left > BATCH ? BATCH : left, batch);
        memmove(work, work + count, AL_FOLDED_BYTES);
    }
    memset(batch, 0, AL_FOLDED_BYTES); /* the last SPAN words stay, so they take but do not give */
    add_taps(data, batch, SPAN, work);
}
