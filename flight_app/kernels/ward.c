/* Ward's rule: merges weighted points, least added variance first. */
#include <math.h>

#include "kernels.h"

static int cheapest(const float *cost, int points) {
    int best = 0;
    for (int other = 1; other < points; other++)
        if (cost[other] < cost[best]) best = other;
    return best;
}

void al_ward(float *cost, float *sizes, int points, int merges, int32_t *partner, int32_t *group) {
    for (int point = 0; point < points; point++)
        group[point] = point, partner[point] = cheapest(cost + (size_t)point * points, points);
    for (; merges > 0; merges--) {
        int kept = -1;
        float least = INFINITY;
        for (int point = 0; point < points; point++) {
            float own = cost[(size_t)point * points + partner[point]];
            if (own < least) least = own, kept = point;
        }
        if (kept < 0) return;
        int gone = partner[kept];
        float *of_kept = cost + (size_t)kept * points, *of_gone = cost + (size_t)gone * points;
        float one = sizes[kept], other = sizes[gone];
        sizes[kept] += other;
        for (int point = 0; point < points; point++) {
            /* Lance and Williams: the costs of the merged group follow from those of its two parts. */
            float size = sizes[point], *row = cost + (size_t)point * points;
            float fresh = (one + size) * of_kept[point] + (other + size) * of_gone[point] - size * least;
            of_kept[point] = row[kept] = fresh / (sizes[kept] + size);
            of_gone[point] = row[gone] = INFINITY;
            if (group[point] == gone) group[point] = kept;
        }
        of_kept[kept] = of_kept[gone] = of_gone[kept] = INFINITY;
        for (int point = 0; point < points; point++)
            if (group[point] == point && (partner[point] == kept || partner[point] == gone))
                partner[point] = cheapest(cost + (size_t)point * points, points);
    }
}
