/* Adds what is left of a child front to its parent. */
#include "front.h"

/* A vector's lanes, by number. */
INLINE mask pick(mask from, mask which)
{
#if defined(__clang__)
    mask result;
    for (int i = 0; i < LANES; i++) result[i] = from[which[i]];
    return result;
#else
    return __builtin_shuffle(from, which);
#endif
}

/* Add what is left of a child's triangle to its parent's; `place` maps rows and columns.
 * It ascends, so the rows that go to one tile come from at most two. What lands above the
 * diagonal is never read. */
INLINE void absorb_parts(strip *parent, strip *triangle, front child, const int32_t *place, int parts)
{
    for (int first = child.pivots, stop = first; first < child.size; first = stop) {
        int tile = place[first] / LANES;
        mask which = {0}, used = {0}, lane;
        for (int i = 0; i < LANES; i++) lane[i] = i;
        for (; stop < child.size && place[stop] / LANES == tile; stop++) {
            mask here = lane == place[stop] % LANES;
            which |= here & (stop % LANES), used |= here;
        }
        /* These rows are consecutive, so no two share a lane, and one shuffle moves them all. */
        mask is_low = lane >= first % LANES;
        const lanes *low = &triangle[tile_start(first / LANES)].re;
        const lanes *high = &triangle[tile_start((stop - 1) / LANES)].re;
        lanes *to = &parent[tile_start(tile)].re;
        for (int j = child.pivots; j < stop; j++) {
            lanes *column = to + 4 * (size_t)place[j];
            for (int part = 0; part < parts; part++) {
                size_t at = 4 * (size_t)j + part;
                mask both = ((mask)low[at] & is_low) | ((mask)high[at] & ~is_low);
                column[part] += (lanes)(pick(both, which) & used);
            }
        }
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
