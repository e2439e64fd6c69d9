/* Adds what is left of a child front to its parent. */
#include "front.h"

/* Lanes of two vectors, by number. */
INLINE lanes pick(lanes low, lanes high, mask which)
{
#if defined(__clang__)
    lanes result;
    for (int i = 0; i < LANES; i++) result[i] = (which[i] < LANES ? low : high)[which[i] % LANES];
    return result;
#else
    return __builtin_shuffle(low, high, which);
#endif
}

/* Add what is left of a child's triangle to its parent's; `place` maps rows and columns.
 * It ascends, so the rows that go to one tile come from at most two. What lands above the
 * diagonal is never read. */
INLINE void absorb_parts(strip *parent, strip *triangle, front child, const int32_t *place, int parts)
{
    for (int first = child.pivots, stop = first; first < child.size; first = stop) {
        int tile = place[first] / LANES;
        mask which = {0}, used = {0};
        for (; stop < child.size && place[stop] / LANES == tile; stop++) {
            which[place[stop] % LANES] = stop - first / LANES * LANES;
            used[place[stop] % LANES] = -1;
        }
        const lanes *low = &triangle[tile_start(first / LANES)].re;
        const lanes *high = &triangle[tile_start((stop - 1) / LANES)].re;
        lanes *to = &parent[tile_start(tile)].re;
        for (int j = child.pivots; j < stop; j++)
            for (int part = 0; part < parts; part++)
                to[4 * place[j] + part] +=
                    (lanes)((mask)pick(low[4 * j + part], high[4 * j + part], which) & used);
    }
}

static void absorb(front parent, front child, const int32_t *place)
{
    for (int upper = 0; upper <= (parent.upper != parent.lower); upper++) {
        strip *to = upper ? parent.upper : parent.lower, *from = upper ? child.upper : child.lower;
        if (child.weighted) absorb_parts(to, from, child, place, 4);
        else absorb_parts(to, from, child, place, 2);
    }
}
