/* Settles the pixels whose class is beyond doubt, so that the regression and the graph need only see the rest. */
#include "kernels.h"
#include "simd.h"

#define FAR 1e30f
enum { TILE = AL_TRIAGE_TILE, COLUMN_MASK = AL_MAX_COLUMNS - 1, SUREST = 255, LEAST_SURE = 215 };
static const uint32_t FIRST_FOUR[4] = {0, 1, 2, 3};

typedef struct {
    const float *x, *packed;
    int stride, dims, panels;
    const al_anchor *anchors;
    float ratio, *rows, *distances, *slack;
    int32_t *nearest;
    uint16_t *verdict;
    int32_t waiting[TILE];
    int count;
} triage;

/* Squared distances are not negative, so they sort as their bits do. */
INLINE uint32_t least_key(const float *values, int panels, const int with_column) {
    u4 least = u4_all(UINT32_MAX), column = u4_load(FIRST_FOUR);
    UNROLLED_BY(2) for (; panels > 0; panels--) UNROLLED for (int half = 0; half < 2; half++) {
        u4 key = f4_bits(f4_next(&values));
        least = u4_min(least, with_column ? u4_blend(u4_all(COLUMN_MASK), column, key) : key);
        if (with_column) column = u4_add(column, u4_all(4));
    }
    return u4_least(least);
}

static void measure_the_waiting(triage *t) {
    int columns = t->panels * AL_PANEL;
    al_take(t->x, t->stride, t->waiting, t->count, t->dims, t->rows, t->dims);
    al_distances(t->rows, t->dims, t->count, t->dims, t->packed, t->panels, t->distances, columns);
    for (int n = 0; n < t->count; n++) {
        float *distance = t->distances + n * columns;
        uint32_t column = least_key(distance, t->panels, 1) & COLUMN_MASK;
        const al_anchor *anchor = t->anchors + column;
        float own = distance[column];
        for (int kin = anchor->first_of_class; kin < anchor->end_of_class; kin++) distance[kin] = FAR;
        union { uint32_t bits; float value; } rival = {least_key(distance, t->panels, 0)};
        float limit = t->ratio * rival.value;
        int row = t->waiting[n], is_sure = anchor->label && own < limit;
        t->nearest[row] = anchor->number;
        t->slack[row] = is_sure ? rival.value - own : 0;
        t->verdict[row] = is_sure ? (SUREST - (int)((SUREST - LEAST_SURE) * own / limit)) << 8 | anchor->label : 0;
    }
    t->count = 0;
}

INLINE void measure(triage *t, int row) {
    t->waiting[t->count++] = row;
    if (t->count == TILE) measure_the_waiting(t);
}

INLINE int follows(triage *t, int row, int leader, float reach) {
    if (!t->verdict[leader]) return 0;
    const float *a = t->x + (size_t)row * t->stride, *b = t->x + (size_t)leader * t->stride;
    f4 lanes = f4_all(0);
    for (int n = t->dims / 4; n > 0; n--) {
        f4 gap = f4_sub(f4_next(&a), f4_next(&b));
        lanes = f4_mla(lanes, gap, gap);
    }
    float squared = f4_sum(lanes);
    for (int i = 0; i < (t->dims & 3); i++) squared += (a[i] - b[i]) * (a[i] - b[i]);
    if (!(squared < reach * t->slack[leader])) return 0;
    t->nearest[row] = t->nearest[leader], t->verdict[row] = t->verdict[leader];
    return 1;
}

void al_triage(const float *x, int stride, int rows, int dims, const float *packed, int panels,
               const al_anchor *anchors, float ratio, float reach, float *work, int32_t *nearest, uint16_t *verdict) {
    float *distances = work + TILE * dims, *slack = distances + TILE * panels * AL_PANEL;
    triage t = {x, packed, stride, dims, panels, anchors, ratio, work, distances, slack, nearest, verdict, {0}, 0};
    for (int row = 0; row < rows; row += AL_TRIAGE_STEP) measure(&t, row);
    measure_the_waiting(&t);
    for (int before = 0; before < rows; before += AL_TRIAGE_STEP) {
        int after = before + AL_TRIAGE_STEP;
        for (int row = before + 1; row < after && row < rows; row++)
            if (!follows(&t, row, before, reach) && !(after < rows && follows(&t, row, after, reach))) measure(&t, row);
    }
    measure_the_waiting(&t);
}
