/* The products of multiply.c with a panel in one register. Each sum has the same terms in the same order. */
#include "kernels.h"
#include "simd.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2")))

AVX2 INLINE void panels_of_a_tile(const float *x, int down, int inner, const float *w, const float *lengths,
                                  float *out, int out_down, const int count) {
    size_t apart = (size_t)(1 + inner) * AL_PANEL;
    __m256 sum[4][2];
    UNROLLED for (int r = 0; r < 4; r++) UNROLLED for (int p = 0; p < count; p++) {
        sum[r][p] = _mm256_loadu_ps(w + p * apart);
        if (lengths) sum[r][p] = _mm256_add_ps(sum[r][p], _mm256_set1_ps(lengths[4 * r]));
    }
    for (int i = 0; i < inner; i++) {
        w += AL_PANEL;
        UNROLLED for (int r = 0; r < 4; r++) UNROLLED for (int p = 0; p < count; p++) {
            __m256 term = _mm256_mul_ps(_mm256_loadu_ps(w + p * apart), _mm256_set1_ps(x[r * down + i]));
            sum[r][p] = _mm256_add_ps(sum[r][p], term);
        }
    }
    UNROLLED for (int r = 0; r < 4; r++) UNROLLED for (int p = 0; p < count; p++)
        _mm256_storeu_ps(out + r * out_down + p * AL_PANEL,
                         lengths ? _mm256_max_ps(sum[r][p], _mm256_setzero_ps()) : sum[r][p]);
}

AVX2 void al_tile_avx2(const float *x, int down, int inner, const float *w, int panels, const float *lengths,
                       float *out, int out_down) {
    for (; panels >= 2; panels -= 2, w += 2 * (1 + inner) * AL_PANEL, out += 2 * AL_PANEL)
        panels_of_a_tile(x, down, inner, w, lengths, out, out_down, 2);
    if (panels) panels_of_a_tile(x, down, inner, w, lengths, out, out_down, 1);
}
#endif
