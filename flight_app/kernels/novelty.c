/* How far each pixel is from all that was taught, and the patches of those that are far. */
#include <math.h>
#include <string.h>

#include "kernels.h"
#include "simd.h"

/* A float's exponent and its first three bits are eight steps an octave. Level 0 is 2^-8. */
enum { TILE = AL_TRIAGE_TILE, LEVEL_SHIFT = 20, LEVEL_OF_ZERO = (127 - 8) * 8 };

/* A pixel's own squared length is the same for every point, so it is added only to the least. */
INLINE void score(const float *x, int stride, int rows, const int dims, const float *packed, int panels, float dark,
                  float *work, uint8_t *levels) {
    for (int first = 0; first < rows; first += TILE) {
        int count = rows - first < TILE ? rows - first : TILE;
        al_multiply(x, stride, count, dims, packed, panels, work, panels * AL_PANEL);
        for (const float *next = work; count > 0; count--, x += stride) {
            f4 least = f4_all(INFINITY);
            int left = panels;
#if defined(__arm__) /* no intrinsic moves four registers at once */
            for (; left >= 2; left -= 2)
                __asm__("vldmia %1!, {d0-d7}\n vmin.f32 q0, q1\n vmin.f32 q2, q3\n vmin.f32 q0, q2\n vmin.f32 %q0, q0"
                        : "+w"(least), "+r"(next)
                        :
                        : "q0", "q1", "q2", "q3", "memory");
#endif
            for (; left > 0; left--) least = f4_min(f4_min(least, f4_next(&next)), f4_next(&next));
            union { float value; int32_t bits; } found = {f4_least(least) + squared_length(x, dims)};
            found.value /= fabsf(x[dims]) + dark;
            int level = (found.bits >> LEVEL_SHIFT) - LEVEL_OF_ZERO; /* far below 1, if rounding left it negative */
            *levels++ = level < 1 ? 1 : level > 255 ? 255 : level;
        }
    }
}

void al_levels(const float *x, int stride, int rows, int dims, const float *packed, int panels, float dark, float *work,
               uint8_t *levels) {
    if (dims == AL_COMPONENTS) score(x, stride, rows, AL_COMPONENTS, packed, panels, dark, work, levels);
    else score(x, stride, rows, dims, packed, panels, dark, work, levels);
}

static int root_of(al_run *runs, int run) {
    while (runs[run].parent != run) run = runs[run].parent = runs[runs[run].parent].parent;
    return run;
}

/* The later run becomes the root, so a root that is left in the line above is a patch that has ended. */
static void join(al_run *runs, int above, int run) {
    if ((above = root_of(runs, above)) == run) return;
    al_patch *ours = &runs[run].patch, theirs = runs[above].patch;
    int is_earlier = theirs.line < ours->line || (theirs.line == ours->line && theirs.sample < ours->sample);
    int32_t pixels = ours->pixels + theirs.pixels;
    if (theirs.level > ours->level || (theirs.level == ours->level && is_earlier)) *ours = theirs;
    ours->pixels = pixels, runs[above].parent = run;
}

int al_patches(const uint8_t *levels, int lines, int samples, int first_line, int threshold, al_run *runs,
               int32_t *run_count, al_patch *ended) {
    int count = 0;
    for (int line = 0; line < lines; line++, levels += samples) {
        int above = *run_count, next = above, touching = 0;
        for (int sample = 0; sample < samples; sample++) {
            if (levels[sample] < threshold) continue;
            al_run run = {sample, 0, next, {first_line + line, sample, 0, 0}};
            for (; sample < samples && levels[sample] >= threshold; sample++)
                if (levels[sample] > run.patch.level) run.patch.level = levels[sample], run.patch.sample = sample;
            run.stop = sample, run.patch.pixels = run.stop - run.start;
            runs[next] = run;
            while (touching < above && runs[touching].stop < run.start) touching++;
            for (int each = touching; each < above && runs[each].start <= run.stop; each++) join(runs, each, next);
            next++;
        }
        for (int each = 0; each < above; each++)
            if (runs[each].parent == each) ended[count++] = runs[each].patch;
        for (int each = above; each < next; each++) runs[each].parent -= above;
        memmove(runs, runs + above, (size_t)(next - above) * sizeof *runs);
        *run_count = next - above;
    }
    return count;
}
