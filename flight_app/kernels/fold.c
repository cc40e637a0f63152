/* Shortens a message without changing its CRC-32, at a sixth of the cost of zlib's tables.
 *
 * x^300 + x^155 + x^117 + x^89 + 1 is a multiple of the CRC's polynomial, and so is its 128th power. A
 * 16-byte word may therefore be dropped if it is added to the words 145, 183, 211 and 300 further on. */
#include <string.h>

#include "kernels.h"
#include "simd.h"

enum { SPAN = AL_FOLDED_BYTES / 16, BATCH = 1024 };

void al_fold(const uint32_t *data, int words, uint32_t *work) {
    /* The first SPAN words of `work` are the latest to be dropped; the batch follows them. */
    uint32_t *batch = work + 4 * SPAN;
    memset(work, 0, AL_FOLDED_BYTES);
    work[0] = UINT32_MAX; /* the CRC's initial value, which only the first word takes in */
    for (int done = 0; done < words;) {
        int dropping = words - SPAN - done, count = dropping > BATCH ? BATCH : dropping > 0 ? dropping : SPAN;
        const uint32_t *from = data + 4 * (size_t)done;
        uint32_t *to = batch;
        const uint32_t *tap[4] = {to - 4 * 145, to - 4 * 183, to - 4 * 211, to - 4 * SPAN};
        if (dropping <= 0) { /* the last SPAN words stay, so they take but do not give */
            memcpy(batch, from, AL_FOLDED_BYTES);
            for (int t = 0; t < 4; t++)
                for (to = batch; tap[t] < batch;) u4_put(&to, u4_xor(u4_load(to), u4_next(&tap[t])));
        } else {
            int n = count;
#if defined(__arm__) /* no intrinsic moves four registers at once */
#define ADD(tap) "vldmia " tap "!, {d16-d23}\n veor q0, q8\n veor q1, q9\n veor q2, q10\n veor q3, q11\n"
#define FOUR_WORDS "vldmia %0!, {d0-d7}\n" ADD("%2") ADD("%3") ADD("%4") ADD("%5") "vstmia %1!, {d0-d7}\n"
            if (n >= 8)
                __asm__ volatile("1:" FOUR_WORDS FOUR_WORDS "sub %6, %6, #8\n cmp %6, #8\n bge 1b"
                                 : "+r"(from), "+r"(to), "+r"(tap[0]), "+r"(tap[1]), "+r"(tap[2]), "+r"(tap[3]), "+r"(n)
                                 :
                                 : "q0", "q1", "q2", "q3", "q8", "q9", "q10", "q11", "cc", "memory");
#endif
            for (; n > 0; n--) {
                u4 word = u4_next(&from);
                UNROLLED for (int t = 0; t < 4; t++) word = u4_xor(word, u4_next(&tap[t]));
                u4_put(&to, word);
            }
        }
        memmove(work, work + 4 * count, AL_FOLDED_BYTES);
        done += count;
    }
}
