/* A front, and the products that update it. A tile is LANES rows, and a strip one column of a tile. */
#include "dual.h"

/* BLOCK columns of a tile are held in registers at once. */
enum { BLOCK = LANES < 4 ? 2 : 4, CACHED_COLUMNS = 32, CACHED_PIVOTS = 64, RUN = 16 };

/* Two triangles, the upper one transposed. They are one and the same if H is real.
 * A front that no weighted unknown has touched has no derivative, and takes a third of the work.
 * `strengths` [run of pivots, block of rows] are the factor's squared norms. Where a front has
 * them, a product is left out if those of its two factors multiply to less than `negligible`. */
typedef struct {
    strip *lower, *upper;
    const int32_t *members;
    int size, pivots, weighted;
    real *strengths, negligible;
} front;

INLINE int tile_count(int size) { return (size + LANES - 1) / LANES; }
INLINE size_t tile_start(size_t tile) { return LANES * tile * (tile + 1) / 2; }
INLINE size_t row_start(unsigned row) { return tile_start(row / LANES) * 4 * LANES + row % LANES; }
INLINE real *element(strip *triangle, int row, int column)
{
    return (real *)(triangle + column) + row_start(row);
}
INLINE int block_count(int size) { return tile_count(size) * LANES / BLOCK; }
INLINE dual load(const real *at) { return (dual){at[0], at[LANES], at[2 * LANES], at[3 * LANES]}; }

INLINE strip minus_product(strip sum, strip a, dual b)
{
    sum.re = sum.re - a.re * b.re + a.im * b.im;
    sum.im = sum.im - a.re * b.im - a.im * b.re;
    sum.d_re = sum.d_re - a.re * b.d_re + a.im * b.d_im - a.d_re * b.re + a.d_im * b.im;
    sum.d_im = sum.d_im - a.re * b.d_im - a.im * b.d_re - a.d_re * b.im - a.d_im * b.re;
    return sum;
}

INLINE void update_values(strip *columns, const strip *left, const real *right, int depth)
{
    lanes re[BLOCK], im[BLOCK];
    for (int j = 0; j < BLOCK; j++) re[j] = columns[j].re, im[j] = columns[j].im;
#pragma GCC unroll 2
    for (int k = 0; k < depth; k++, right += 4 * LANES) {
        lanes a_re = left[k].re, a_im = left[k].im;
#pragma GCC unroll 4
        for (int j = 0; j < BLOCK; j++) {
            re[j] = re[j] - a_re * right[j] + a_im * right[LANES + j];
            im[j] = im[j] - a_im * right[j] - a_re * right[LANES + j];
        }
    }
    for (int j = 0; j < BLOCK; j++) columns[j].re = re[j], columns[j].im = im[j];
}

#if defined(__AVX512F__)
/* Gauss's complex product takes three real ones, not four. It pays only with 32 wide registers. */
typedef struct { lanes value, slope; } real_dual;

INLINE void add_product(real_dual *sum, lanes a, lanes d_a, real b, real d_b)
{
    sum->value += a * b;
    sum->slope = sum->slope + d_a * b + a * d_b;
}

INLINE void update_block(strip *columns, const strip *left, const real *right,
                         const real *right_sums, int depth)
{
    real_dual re[BLOCK] = {0}, im[BLOCK] = {0}, both[BLOCK] = {0};
    for (int k = 0; k < depth; k++, right += 4 * LANES, right_sums += 2 * LANES) {
        strip a = left[k];
#pragma GCC unroll 4
        for (int j = 0; j < BLOCK; j++) {
            dual b = load(right + j);
            add_product(re + j, a.re, a.d_re, b.re, b.d_re);
            add_product(im + j, a.im, a.d_im, b.im, b.d_im);
            add_product(both + j, a.re + a.im, a.d_re + a.d_im, right_sums[j], right_sums[LANES + j]);
        }
    }
#pragma GCC unroll 4
    for (int j = 0; j < BLOCK; j++) {
        columns[j].re -= re[j].value - im[j].value;
        columns[j].d_re -= re[j].slope - im[j].slope;
        columns[j].im -= both[j].value - re[j].value - im[j].value;
        columns[j].d_im -= both[j].slope - re[j].slope - im[j].slope;
    }
}

static void update_all_duals(strip *triangle, strip *other, int size, int first, int stop, int done)
{
    real_dual sums[CACHED_COLUMNS / LANES + 1][CACHED_PIVOTS];
    for (int from = 0; from < done; from += CACHED_PIVOTS) {
        int depth = done - from < CACHED_PIVOTS ? done - from : CACHED_PIVOTS;
        for (int tile = first / LANES; tile < tile_count(stop); tile++)
            for (int k = 0; k < depth; k++) {
                strip b = other[tile_start(tile) + from + k];
                sums[tile - first / LANES][k] = (real_dual){b.re + b.im, b.d_re + b.d_im};
            }
        for (int tile = first / LANES; tile < tile_count(size); tile++) {
            strip *rows = triangle + tile_start(tile);
            for (int j = first; j < stop && j < (tile + 1) * LANES; j += BLOCK)
                update_block(rows + j, rows + from, element(other, j, from),
                             (real *)sums[j / LANES - first / LANES] + j % LANES, depth);
        }
    }
}
#endif

/* In a pass of their own, so that eight independent sums fit in sixteen registers. */
INLINE void update_derivatives(strip *columns, const strip *left, const real *right, int depth)
{
    lanes re[BLOCK], im[BLOCK];
    for (int j = 0; j < BLOCK; j++) re[j] = columns[j].d_re, im[j] = columns[j].d_im;
    for (int k = 0; k < depth; k++, right += 4 * LANES) {
        strip a = left[k];
        const real *b_re = right, *b_im = b_re + LANES, *d_re = b_im + LANES, *d_im = d_re + LANES;
        /* Term by term, so that neighbouring products do not wait for each other. */
        for (int j = 0; j < BLOCK; j++) re[j] -= a.d_re * b_re[j], im[j] -= a.d_im * b_re[j];
        for (int j = 0; j < BLOCK; j++) re[j] += a.d_im * b_im[j], im[j] -= a.d_re * b_im[j];
        for (int j = 0; j < BLOCK; j++) re[j] -= a.re * d_re[j], im[j] -= a.im * d_re[j];
        for (int j = 0; j < BLOCK; j++) re[j] += a.im * d_im[j], im[j] -= a.re * d_im[j];
    }
    for (int j = 0; j < BLOCK; j++) columns[j].d_re = re[j], columns[j].d_im = im[j];
}

/* The pivot at which the runs that start at `from` cease to matter for this tile and column. */
INLINE int end_of_runs(front f, int tile, int column, int from, int done)
{
    for (int to = from; f.strengths && to < done; to += RUN) {
        const real *run = f.strengths + to / RUN * block_count(f.size);
        real own = 0;
        for (int b = 0; b < LANES / BLOCK; b++) own += run[tile * LANES / BLOCK + b];
        if (own * run[column / BLOCK] < f.negligible) return to;
    }
    return done;
}

INLINE void update_as(front f, strip *triangle, strip *other, int first, int stop, int done, int weighted)
{
    for (int tile = first / LANES; tile < tile_count(f.size); tile++) {
        strip *rows = triangle + tile_start(tile);
        for (int j = first; j < stop && j < (tile + 1) * LANES; j += BLOCK)
            for (int from = 0, to; from < done; from = to + RUN) {
                if ((to = end_of_runs(f, tile, j, from, done)) == from) continue;
                update_values(rows + j, rows + from, element(other, j, from), to - from);
                if (weighted) update_derivatives(rows + j, rows + from, element(other, j, from), to - from);
            }
    }
}

static void update_duals(front f, strip *triangle, strip *other, int first, int stop, int done)
{
#if defined(__AVX512F__)
    if (!f.strengths) {
        update_all_duals(triangle, other, f.size, first, stop, done);
        return;
    }
#endif
    update_as(f, triangle, other, first, stop, done, 1);
}

static void update_plain(front f, strip *triangle, strip *other, int first, int stop, int done)
{
    update_as(f, triangle, other, first, stop, done, 0);
}

/* Apply the first `done` pivots to the columns from `first` to `stop`: most of the arithmetic. */
INLINE void update_columns(front f, int first, int stop, int done)
{
    (f.weighted ? update_duals : update_plain)(f, f.lower, f.upper, first, stop, done);
    if (f.upper != f.lower)
        (f.weighted ? update_duals : update_plain)(f, f.upper, f.lower, first, stop, done);
}

/* Adds the block of pivots that ends with pivot k to the strengths of its run. */
static void add_strengths(front f, int k)
{
    int first = k / BLOCK * BLOCK;
    real *run = f.strengths + k / RUN * block_count(f.size);
    for (int tile = k / LANES; tile < tile_count(f.size); tile++) {
        lanes norms = {0};
        for (int upper = 0; upper <= (f.upper != f.lower); upper++) {
            const strip *at = (upper ? f.upper : f.lower) + tile_start(tile);
            for (int j = first; j <= k; j++) norms += at[j].re * at[j].re + at[j].im * at[j].im;
        }
        for (int b = 0; b < LANES / BLOCK; b++) {
            real total = first % RUN ? run[tile * LANES / BLOCK + b] : 0;
            for (int i = 0; i < BLOCK; i++) total += norms[b * BLOCK + i];
            run[tile * LANES / BLOCK + b] = total;
        }
    }
}
