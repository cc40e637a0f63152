/* ARMv7 assembly that multiply.c and describe.c share. A tile is four rows by one panel, summed in q8 to q15.
 * Four terms of each row are in q0 to q3, and the panel's rows pass through q4 to q7. */
#pragma once

#define TERM_OF_A_TILE(left, right, lane0, lane1, lane2, lane3)                \
    "vmla.f32 q8, " left ", " lane0 "\n vmla.f32 q9, " right ", " lane0 "\n"   \
    "vmla.f32 q10, " left ", " lane1 "\n vmla.f32 q11, " right ", " lane1 "\n" \
    "vmla.f32 q12, " left ", " lane2 "\n vmla.f32 q13, " right ", " lane2 "\n" \
    "vmla.f32 q14, " left ", " lane3 "\n vmla.f32 q15, " right ", " lane3 "\n"
#define FOUR_TERMS_OF_A_TILE(panel)                                                                \
    "vldmia " panel "!, {d8-d15}\n" TERM_OF_A_TILE("q4", "q5", "d0[0]", "d2[0]", "d4[0]", "d6[0]") \
    TERM_OF_A_TILE("q6", "q7", "d0[1]", "d2[1]", "d4[1]", "d6[1]")                                 \
    "vldmia " panel "!, {d8-d15}\n" TERM_OF_A_TILE("q4", "q5", "d1[0]", "d3[0]", "d5[0]", "d7[0]") \
    TERM_OF_A_TILE("q6", "q7", "d1[1]", "d3[1]", "d5[1]", "d7[1]")
/* From the bias, which is the panel's first row. */
#define START_A_TILE(panel)                                                 \
    "vld1.32 {d16-d19}, [" panel "]\n vld1.32 {d20-d23}, [" panel "]\n" \
    "vld1.32 {d24-d27}, [" panel "]\n vld1.32 {d28-d31}, [" panel "]!\n"
#define STORE_A_TILE(to, below)                                                        \
    "vst1.32 {d16-d19}, [" to "], " below "\n vst1.32 {d20-d23}, [" to "], " below "\n" \
    "vst1.32 {d24-d27}, [" to "], " below "\n vst1.32 {d28-d31}, [" to "]\n"
#define ALL_VECTORS "q0", "q1", "q2", "q3", "q4", "q5", "q6", "q7", "q8", "q9", "q10", "q11", "q12", "q13", "q14", "q15"
