/* How far each pixel is from all that was taught, and the patches of those that are far. */
#include <string.h>

#include "kernels.h"
#include "least.h"

/* A float's exponent and its first three bits are eight steps an octave. Level 0 is 2^-8. */
enum { TILE = AL_TRIAGE_TILE, LEVEL_SHIFT = 20, LEVEL_OF_ZERO = (127 - 8) * 8 };

void al_levels(const float *x, int stride, int rows, int dims, const float *packed, int panels, float dark, float *work,
               uint8_t *levels) {
    for (int first = 0; first < rows; first += TILE) {
        int count = rows - first < TILE ? rows - first : TILE;
        al_distances(x, stride, count, dims, packed, panels, work, panels * AL_PANEL);
        for (int n = 0; n < count; n++, x += stride) {
            union { uint32_t bits; float value; } least = {least_key(work + n * panels * AL_PANEL, panels, 0)};
            least.value /= __builtin_fabsf(x[dims]) + dark;
            int level = (int)(least.bits >> LEVEL_SHIFT) - LEVEL_OF_ZERO;
            *levels++ = level < 1 ? 1 : level > 255 ? 255 : level;
        }
    }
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
