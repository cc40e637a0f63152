/* Four-lane vectors on NEON and SSE4.1. Every operation rounds alike on both, so the kernels are
 * written once and give the same bits on the host as on the board (NEON flushes denormals). */
#pragma once
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
#define PRAGMA(words) _Pragma(#words)
#define UNROLLED_BY(turns) PRAGMA(GCC unroll turns)
#define UNROLLED UNROLLED_BY(16)
#define FOUR_ROWS UNROLLED for (int r = 0; r < 4; r++)

#if defined(__ARM_NEON)
#include <arm_neon.h>
typedef float32x4_t f4;
typedef uint32x4_t u4;

INLINE f4 f4_load(const float *p) { return vld1q_f32(p); }
INLINE void f4_store(float *p, f4 a) { vst1q_f32(p, a); }
INLINE f4 f4_all(float x) { return vdupq_n_f32(x); }
INLINE f4 f4_splat(const float *p) { return vld1q_dup_f32(p); }
INLINE f4 f4_from_u16(const uint16_t *p) { return vcvtq_f32_u32(vmovl_u16(vld1_u16(p))); }
INLINE f4 f4_add(f4 a, f4 b) { return vaddq_f32(a, b); }
INLINE f4 f4_sub(f4 a, f4 b) { return vsubq_f32(a, b); }
INLINE f4 f4_mul(f4 a, f4 b) { return vmulq_f32(a, b); }
INLINE f4 f4_mla(f4 sum, f4 a, f4 b) { return vmlaq_f32(sum, a, b); }
INLINE f4 f4_mls(f4 sum, f4 a, f4 b) { return vmlsq_f32(sum, a, b); }
INLINE f4 f4_max(f4 a, f4 b) { return vmaxq_f32(a, b); }
INLINE f4 f4_min(f4 a, f4 b) { return vminq_f32(a, b); }
INLINE f4 f4_abs(f4 a) { return vabsq_f32(a); }
INLINE u4 f4_exceeds(f4 a, f4 limit) { return vcagtq_f32(a, limit); }
INLINE u4 f4_bits(f4 a) { return vreinterpretq_u32_f32(a); }
INLINE f4 f4_from_bits(u4 a) { return vreinterpretq_f32_u32(a); }
INLINE float f4_sum(f4 a) {
    float32x2_t half = vadd_f32(vget_low_f32(a), vget_high_f32(a));
    return vget_lane_f32(vpadd_f32(half, half), 0);
}
INLINE void f4_store_sum(float *p, f4 a) {
    float32x2_t half = vadd_f32(vget_low_f32(a), vget_high_f32(a));
    vst1_lane_f32(p, vpadd_f32(half, half), 0);
}
INLINE float f4_least(f4 a) {
    float32x2_t half = vmin_f32(vget_low_f32(a), vget_high_f32(a));
    return vget_lane_f32(vpmin_f32(half, half), 0);
}
/* One value from each of four rows, which step on. */
INLINE f4 f4_gather(const float **rows) {
    f4 a = vld1q_lane_f32(rows[1]++, vld1q_dup_f32(rows[0]++), 1);
    return vld1q_lane_f32(rows[3]++, vld1q_lane_f32(rows[2]++, a, 2), 3);
}

INLINE u4 u4_load(const uint32_t *p) { return vld1q_u32(p); }
INLINE void u4_store(uint32_t *p, u4 a) { vst1q_u32(p, a); }
INLINE u4 u4_all(uint32_t x) { return vdupq_n_u32(x); }
INLINE u4 u4_add(u4 a, u4 b) { return vaddq_u32(a, b); }
INLINE u4 u4_sub(u4 a, u4 b) { return vsubq_u32(a, b); }
INLINE u4 u4_min(u4 a, u4 b) { return vminq_u32(a, b); }
INLINE u4 u4_max(u4 a, u4 b) { return vmaxq_u32(a, b); }
INLINE u4 u4_xor(u4 a, u4 b) { return veorq_u32(a, b); }
INLINE u4 u4_and(u4 a, u4 b) { return vandq_u32(a, b); }
INLINE u4 u4_from_i16(const uint16_t *p) { return vreinterpretq_u32_s32(vmovl_s16(vld1_s16((const int16_t *)p))); }
INLINE void u4_store_narrow(uint16_t *p, u4 a) { vst1_u16(p, vmovn_u32(a)); }
INLINE void reverse_eight(const uint16_t *from, uint16_t *to) {
    uint16x8_t a = vrev64q_u16(vld1q_u16(from));
    vst1q_u16(to, vextq_u16(a, a, 4));
}
INLINE u4 u4_equal(u4 a, u4 b) { return vceqq_u32(a, b); }
INLINE u4 u4_blend(u4 mask, u4 set, u4 clear) { return vbslq_u32(mask, set, clear); }
INLINE uint32_t u4_least(u4 a) {
    uint32x2_t half = vmin_u32(vget_low_u32(a), vget_high_u32(a));
    return vget_lane_u32(vpmin_u32(half, half), 0);
}
INLINE uint32_t u4_sum(u4 a) {
    uint32x2_t half = vadd_u32(vget_low_u32(a), vget_high_u32(a));
    return vget_lane_u32(vpadd_u32(half, half), 0);
}
#define u4_left(a, bits) vshlq_n_u32(a, bits)
#define u4_right(a, bits) vshrq_n_u32(a, bits)

#elif defined(__SSE4_1__)
#include <smmintrin.h>
typedef __m128 f4;
typedef __m128i u4;

INLINE f4 f4_load(const float *p) { return _mm_loadu_ps(p); }
INLINE void f4_store(float *p, f4 a) { _mm_storeu_ps(p, a); }
INLINE f4 f4_all(float x) { return _mm_set1_ps(x); }
INLINE f4 f4_splat(const float *p) { return _mm_set1_ps(*p); }
INLINE f4 f4_from_u16(const uint16_t *p) { return _mm_cvtepi32_ps(_mm_cvtepu16_epi32(_mm_loadu_si64(p))); }
INLINE f4 f4_add(f4 a, f4 b) { return _mm_add_ps(a, b); }
INLINE f4 f4_sub(f4 a, f4 b) { return _mm_sub_ps(a, b); }
INLINE f4 f4_mul(f4 a, f4 b) { return _mm_mul_ps(a, b); }
INLINE f4 f4_mla(f4 sum, f4 a, f4 b) { return _mm_add_ps(sum, _mm_mul_ps(a, b)); }
INLINE f4 f4_mls(f4 sum, f4 a, f4 b) { return _mm_sub_ps(sum, _mm_mul_ps(a, b)); }
INLINE f4 f4_max(f4 a, f4 b) { return _mm_max_ps(a, b); }
INLINE f4 f4_min(f4 a, f4 b) { return _mm_min_ps(a, b); }
INLINE f4 f4_abs(f4 a) { return _mm_andnot_ps(_mm_set1_ps(-0.f), a); }
INLINE u4 f4_bits(f4 a) { return _mm_castps_si128(a); }
INLINE f4 f4_from_bits(u4 a) { return _mm_castsi128_ps(a); }
INLINE u4 f4_exceeds(f4 a, f4 limit) { return f4_bits(_mm_cmpgt_ps(_mm_andnot_ps(f4_all(-0.f), a), limit)); }
INLINE float f4_sum(f4 a) {
    f4 half = _mm_add_ps(a, _mm_movehl_ps(a, a));
    return _mm_cvtss_f32(_mm_add_ss(half, _mm_movehdup_ps(half)));
}
INLINE float f4_least(f4 a) {
    f4 half = _mm_min_ps(a, _mm_movehl_ps(a, a));
    return _mm_cvtss_f32(_mm_min_ss(half, _mm_movehdup_ps(half)));
}
INLINE void f4_store_sum(float *p, f4 a) { *p = f4_sum(a); }
INLINE f4 f4_gather(const float **rows) { return _mm_setr_ps(*rows[0]++, *rows[1]++, *rows[2]++, *rows[3]++); }

INLINE u4 u4_load(const uint32_t *p) { return _mm_loadu_si128((const void *)p); }
INLINE void u4_store(uint32_t *p, u4 a) { _mm_storeu_si128((void *)p, a); }
INLINE u4 u4_all(uint32_t x) { return _mm_set1_epi32((int)x); }
INLINE u4 u4_add(u4 a, u4 b) { return _mm_add_epi32(a, b); }
INLINE u4 u4_sub(u4 a, u4 b) { return _mm_sub_epi32(a, b); }
INLINE u4 u4_min(u4 a, u4 b) { return _mm_min_epu32(a, b); }
INLINE u4 u4_max(u4 a, u4 b) { return _mm_max_epu32(a, b); }
INLINE u4 u4_xor(u4 a, u4 b) { return _mm_xor_si128(a, b); }
INLINE u4 u4_and(u4 a, u4 b) { return _mm_and_si128(a, b); }
INLINE u4 u4_from_i16(const uint16_t *p) { return _mm_cvtepi16_epi32(_mm_loadu_si64(p)); }
INLINE void u4_store_narrow(uint16_t *p, u4 a) { _mm_storeu_si64(p, _mm_packus_epi32(u4_and(a, u4_all(0xffff)), a)); }
INLINE void reverse_eight(const uint16_t *from, uint16_t *to) {
    u4 order = _mm_setr_epi8(14, 15, 12, 13, 10, 11, 8, 9, 6, 7, 4, 5, 2, 3, 0, 1);
    _mm_storeu_si128((void *)to, _mm_shuffle_epi8(_mm_loadu_si128((const void *)from), order));
}
INLINE u4 u4_equal(u4 a, u4 b) { return _mm_cmpeq_epi32(a, b); }
INLINE u4 u4_blend(u4 mask, u4 set, u4 clear) {
    return _mm_or_si128(_mm_and_si128(mask, set), _mm_andnot_si128(mask, clear));
}
INLINE uint32_t u4_least(u4 a) {
    u4 half = _mm_min_epu32(a, _mm_shuffle_epi32(a, 0x4e));
    return (uint32_t)_mm_cvtsi128_si32(_mm_min_epu32(half, _mm_shuffle_epi32(half, 0xb1)));
}
INLINE uint32_t u4_sum(u4 a) {
    u4 half = _mm_add_epi32(a, _mm_shuffle_epi32(a, 0x4e));
    return (uint32_t)_mm_cvtsi128_si32(_mm_add_epi32(half, _mm_shuffle_epi32(half, 0xb1)));
}
#define u4_left(a, bits) _mm_slli_epi32(a, bits)
#define u4_right(a, bits) _mm_srli_epi32(a, bits)

#else
#error "the kernels need NEON or SSE4.1"
#endif

/* Walking a row: load or store, then step on. ARMv7 does both in one instruction, but GCC prefers
 * to keep an address for each vector of an unrolled loop; the empty asm hides the pointer from it. */
#if defined(__arm__)
#define OPAQUE(pointer) __asm__("" : "+r"(pointer))
#else
#define OPAQUE(pointer) (void)0
#endif

INLINE f4 f4_next(const float **p) {
    f4 a = f4_load(*p);
    *p += 4;
    OPAQUE(*p);
    return a;
}

INLINE f4 f4_next_u16(const uint16_t **p) {
    f4 a = f4_from_u16(*p);
    *p += 4;
    OPAQUE(*p);
    return a;
}

INLINE void f4_put(float **p, f4 a) {
    f4_store(*p, a);
    *p += 4;
    OPAQUE(*p);
}

INLINE u4 u4_next(const uint32_t **p) {
    u4 a = u4_load(*p);
    *p += 4;
    OPAQUE(*p);
    return a;
}

INLINE void u4_put(uint32_t **p, u4 a) {
    u4_store(*p, a);
    *p += 4;
    OPAQUE(*p);
}

INLINE float squared_length(const float *x, const int count) {
    f4 lanes = f4_all(0);
    UNROLLED_BY(5) for (int n = count / 4; n > 0; n--) {
        f4 v = f4_next(&x);
        lanes = f4_mla(lanes, v, v);
    }
    float sum = f4_sum(lanes);
    for (int i = 0; i < (count & 3); i++) sum += x[i] * x[i];
    return sum;
}

/* Between two rows of 4 * vectors + rest values. With a constant `vectors` it has no loop. */
INLINE float squared_gap(const float *a, const float *b, const int vectors, int rest) {
    f4 lanes = f4_all(0);
    UNROLLED_BY(5) for (int n = vectors; n > 0; n--) {
        f4 gap = f4_sub(f4_next(&a), f4_next(&b));
        lanes = f4_mla(lanes, gap, gap);
    }
    float sum = f4_sum(lanes);
    if (rest > 0) sum += (a[0] - b[0]) * (a[0] - b[0]);
    if (rest > 1) sum += (a[1] - b[1]) * (a[1] - b[1]);
    if (rest > 2) sum += (a[2] - b[2]) * (a[2] - b[2]);
    return sum;
}
