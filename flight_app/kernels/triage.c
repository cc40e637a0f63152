/* Settles the pixels whose class is beyond doubt, so that the regression and the graph need only see the rest. */
#include "kernels.h"
#include "simd.h"

#define FAR 1e30f
enum { TILE = AL_TRIAGE_TILE, SUREST = 255, LEAST_SURE = 215 };

enum { COLUMN_MASK = AL_MAX_COLUMNS - 1 };
static const uint32_t FIRST_FOUR[4] = {0, 1, 2, 3};

/* Squared distances are not negative, so they sort as their bits do. */
INLINE uint32_t least_key(const float *values, int panels, const int with_column) {
    u4 least = u4_all(UINT32_MAX), column = u4_load(FIRST_FOUR);
#if defined(__arm__) /* GCC takes half as long again */
#define WITH_COLUMN(q) "vbit " q ", %q1, %q4\n vadd.i32 %q1, %q5\n vmin.u32 %q0, " q "\n"
#define PLAIN(q) "vmin.u32 %q0, " q "\n"
#define TWO_PANELS(EACH)                                                                                        \
    __asm__("1: vldmia %2!, {d0-d7}\n" EACH("q0") EACH("q1") EACH("q2") EACH("q3") "subs %3, #1\n bne 1b"       \
            : "+&w"(least), "+&w"(column), "+&r"(values), "+&r"(pairs)                                          \
            : "w"(u4_all(COLUMN_MASK)), "w"(u4_all(4))                                                          \
            : "q0", "q1", "q2", "q3", "cc", "memory")
    int pairs = panels / 2;
    if (pairs && with_column) TWO_PANELS(WITH_COLUMN);
    else if (pairs) TWO_PANELS(PLAIN);
    panels %= 2;
#endif
    for (; panels > 0; panels--) UNROLLED for (int half = 0; half < 2; half++) {
        u4 key = f4_bits(f4_next(&values));
        least = u4_min(least, with_column ? u4_blend(u4_all(COLUMN_MASK), column, key) : key);
        if (with_column) column = u4_add(column, u4_all(4));
    }
    return u4_least(least);
}

typedef struct {
    const float *x, *packed;
    int stride, dims, panels;
    const al_anchor *anchors;
    float ratio, *rows, *distances, *slack;
    int32_t *nearest;
    uint16_t *verdict;
    int32_t *doubtful;
    float *kept; /* the distances of the doubtful */
    int count, doubts;
    int32_t waiting[TILE];
} triage;

static void measure_the_waiting(triage *t) {
    int columns = t->panels * AL_PANEL;
    al_take(t->x, t->stride, t->waiting, t->count, t->dims, t->rows, t->dims);
    al_distances(t->rows, t->dims, t->count, t->dims, t->packed, t->panels, t->distances, columns);
    for (int n = 0; n < t->count; n++) {
        float *distance = t->distances + n * columns;
        uint32_t column = least_key(distance, t->panels, 1) & COLUMN_MASK;
        const al_anchor *anchor = t->anchors + column;
        float own = distance[column];
        float *kin = distance + anchor->first_of_class, *end = distance + anchor->end_of_class;
        for (float *each = kin; each < end; each++) *each = -*each; /* as bits, these are now the largest */
        union { uint32_t bits; float value; } rival = {least_key(distance, t->panels, 0)};
        if (rival.bits >> 31) rival.value = FAR;
        float limit = t->ratio * rival.value;
        int row = t->waiting[n], is_sure = anchor->label && own < limit;
        t->nearest[row] = anchor->number;
        t->slack[row] = is_sure ? rival.value - own : 0;
        t->verdict[row] = is_sure ? (SUREST - (int)((SUREST - LEAST_SURE) * own / limit)) << 8 | anchor->label : 0;
        if (is_sure) continue;
        if (t->kept) {
            const float *from = distance;
            float *to = t->kept + (size_t)t->doubts * columns;
            UNROLLED_BY(4) for (int v = 2 * t->panels; v > 0; v--) f4_put(&to, f4_abs(f4_next(&from)));
        }
        t->doubtful[t->doubts++] = row;
    }
    t->count = 0;
}

INLINE void measure(triage *t, int row) {
    t->waiting[t->count++] = row;
    if (t->count == TILE) measure_the_waiting(t);
}

INLINE void follow_or_measure(triage *t, int rows, float reach, const int vectors) {
    for (int before = 0; before < rows; before += AL_TRIAGE_STEP) {
        int after = before + AL_TRIAGE_STEP, end = after < rows ? after : rows, rest = t->dims & 3;
        float within_before = reach * t->slack[before], within_after = after < rows ? reach * t->slack[after] : 0;
        const float *first = t->x + (size_t)before * t->stride, *own = first;
        for (int row = before + 1; row < end; row++) {
            int leader = before;
            own += t->stride;
            if (!(within_before > 0 && squared_gap(own, first, vectors, rest) < within_before)) {
                leader = after;
                const float *next = within_after > 0 ? first + AL_TRIAGE_STEP * t->stride : NULL;
                if (!(next && squared_gap(own, next, vectors, rest) < within_after)) {
                    measure(t, row);
                    continue;
                }
            }
            t->nearest[row] = t->nearest[leader], t->verdict[row] = t->verdict[leader];
        }
    }
}

int al_triage(const float *x, int stride, int rows, int dims, const float *packed, int panels, const al_anchor *anchors,
              float ratio, float reach, float *work, int32_t *nearest, uint16_t *verdict, int32_t *doubtful,
              float *distances) {
    float *tile = work + TILE * dims, *slack = tile + TILE * panels * AL_PANEL;
    triage t = {x, packed, stride, dims, panels, anchors, ratio, work, tile, slack, nearest, verdict, doubtful,
                distances, 0, 0, {0}};
    for (int row = 0; row < rows; row += AL_TRIAGE_STEP) measure(&t, row);
    measure_the_waiting(&t);
    if (dims / 4 == AL_CHANNELS / 4) follow_or_measure(&t, rows, reach, AL_CHANNELS / 4);
    else follow_or_measure(&t, rows, reach, dims / 4);
    measure_the_waiting(&t);
    return t.doubts;
}
