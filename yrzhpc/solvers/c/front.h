/* Elimination inside one dense front. */
#include "update.h"

INLINE void store(strip *at, strip value, int weighted)
{
    at->re = value.re, at->im = value.im;
    if (weighted) at->d_re = value.d_re, at->d_im = value.d_im;
}

/* -1/sqrt(pivot), without cancellation in either component. */
INLINE dual minus_inverse_root(dual pivot, real ratio_re, real ratio_im)
{
    real modulus = sqrt(pivot.re * pivot.re + pivot.im * pivot.im);
    real sum = modulus + fabs(pivot.re), scale = 1 / (modulus * sqrt(2 * sum));
    real re = -scale * (pivot.re > 0 ? sum : pivot.im);
    real im = scale * (pivot.re > 0 ? pivot.im : sum);
    return (dual){re, im, (im * ratio_im - re * ratio_re) / 2, -(re * ratio_im + im * ratio_re) / 2};
}

/* Scale column k below the diagonal, clear the rest of it, and return its squared norm by lanes. */
INLINE lanes scale_column(strip *triangle, int size, int k, dual minus_factor, int weighted)
{
    lanes lane, norm = {0};
    for (int i = 0; i < LANES; i++) lane[i] = i;
    mask keep = lane > (real)(k % LANES);
    strip *top = triangle + tile_start(k / LANES) + k;
    *top = (strip){(lanes)((mask)top->re & keep), (lanes)((mask)top->im & keep),
                   (lanes)((mask)top->d_re & keep), (lanes)((mask)top->d_im & keep)};
    for (int tile = k / LANES; tile < tile_count(size); tile++) {
        strip *at = triangle + tile_start(tile) + k;
        store(at, minus_product((strip){{0}, {0}, {0}, {0}}, *at, minus_factor), weighted);
        norm += at->re * at->re + at->im * at->im;
    }
    return norm;
}

/* By halves, so that the additions do not wait for each other. */
INLINE real sum_of(lanes parts)
{
    real sums[LANES];
    memcpy(sums, &parts, sizeof(sums));
#pragma GCC unroll 4
    for (int half = LANES / 2; half; half /= 2)
        for (int i = 0; i < half; i++) sums[i] += sums[half + i];
    return sums[0];
}

/* Apply pivot k to the later columns of its own block. */
INLINE void finish_block(strip *triangle, strip *other, int size, int k, int weighted)
{
    for (int j = k + 1; j % BLOCK; j++) {
        dual right = load(element(other, j, k));
        for (int tile = k / LANES; tile < tile_count(size); tile++) {
            strip *at = triangle + tile_start(tile);
            store(at + j, minus_product(at[j], at[k], right), weighted);
        }
    }
}

/* Inlined, so that `weighted` is a constant and the unused arithmetic is dropped. */
INLINE void eliminate_as(front f, int weighted, double *trace, growth *sum)
{
    int twofold = f.upper != f.lower;
    for (int k = 0; k < f.pivots; k++) {
        if (k && k % BLOCK == 0) update_columns(f, k, k + BLOCK, k);
        dual pivot = load(element(f.lower, k, k));
        real inverse_norm = 1 / (pivot.re * pivot.re + pivot.im * pivot.im);
        real ratio_re = weighted ? (pivot.d_re * pivot.re + pivot.d_im * pivot.im) * inverse_norm : 0;
        real ratio_im = weighted ? (pivot.d_im * pivot.re - pivot.d_re * pivot.im) * inverse_norm : 0;
        trace[0] += ratio_re;
        trace[1] += ratio_im;

        dual factor = minus_inverse_root(pivot, ratio_re, ratio_im);
        double norm = sum_of(scale_column(f.lower, f.size, k, factor, weighted));
        if (twofold) scale_column(f.upper, f.size, k, factor, weighted);
        sum->value += norm * norm;
        sum->derivative += norm * norm * (ratio_re * ratio_re + ratio_im * ratio_im);
        finish_block(f.lower, f.upper, f.size, k, weighted);
        if (twofold) finish_block(f.upper, f.lower, f.size, k, weighted);
        if (f.strengths && ((k + 1) % BLOCK == 0 || k + 1 == f.pivots)) add_strengths(f, k);
    }
    for (int j = (f.pivots + BLOCK - 1) / BLOCK * BLOCK; j < f.size; j += CACHED_COLUMNS)
        update_columns(f, j, j + CACHED_COLUMNS < f.size ? j + CACHED_COLUMNS : f.size, f.pivots);
}

/* Adds the derivative of the pivots' logarithms to `trace`. */
static void eliminate(front f, double *trace, growth *sum)
{
    if (f.weighted) eliminate_as(f, 1, trace, sum);
    else eliminate_as(f, 0, trace, sum);
}
