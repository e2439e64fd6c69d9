/* A front, and the products that update it. A tile is LANES rows, and a strip one column of a tile. */
#include "dual.h"

/* BLOCK columns of a tile are held in registers at once. */
enum { BLOCK = LANES < 4 ? 2 : 4, CACHED_COLUMNS = 32, CACHED_PIVOTS = 64 };

/* Two triangles, the upper one transposed. They are one and the same if H is real.
 * A front that no weighted unknown has touched has no derivative, and takes a third of the work. */
typedef struct {
    strip *lower, *upper;
    const int32_t *members;
    int size, pivots, weighted;
} front;

INLINE int tile_count(int size) { return (size + LANES - 1) / LANES; }
INLINE size_t tile_start(size_t tile) { return LANES * tile * (tile + 1) / 2; }
INLINE size_t row_start(unsigned row) { return tile_start(row / LANES) * 4 * LANES + row % LANES; }
INLINE real *element(strip *triangle, int row, int column)
{
    return (real *)(triangle + column) + row_start(row);
}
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

static void update_duals(strip *triangle, strip *other, int size, int first, int stop, int done)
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
#else
/* In a pass of their own, so that eight independent sums fit in sixteen registers. */
INLINE void update_derivatives(strip *columns, const strip *left, const real *right, int depth)
{
    lanes re[BLOCK], im[BLOCK];
    for (int j = 0; j < BLOCK; j++) re[j] = columns[j].d_re, im[j] = columns[j].d_im;
    for (int k = 0; k < depth; k++, right += 4 * LANES) {
        strip a = left[k];
#pragma GCC unroll 4
        for (int j = 0; j < BLOCK; j++) {
            dual b = load(right + j);
            re[j] = re[j] - a.d_re * b.re + a.d_im * b.im - a.re * b.d_re + a.im * b.d_im;
            im[j] = im[j] - a.d_im * b.re - a.d_re * b.im - a.im * b.d_re - a.re * b.d_im;
        }
    }
    for (int j = 0; j < BLOCK; j++) columns[j].d_re = re[j], columns[j].d_im = im[j];
}

static void update_duals(strip *triangle, strip *other, int size, int first, int stop, int done)
{
    for (int tile = first / LANES; tile < tile_count(size); tile++) {
        strip *rows = triangle + tile_start(tile);
        for (int j = first; j < stop && j < (tile + 1) * LANES; j += BLOCK) {
            update_values(rows + j, rows, element(other, j, 0), done);
            update_derivatives(rows + j, rows, element(other, j, 0), done);
        }
    }
}
#endif

static void update_plain(strip *triangle, strip *other, int size, int first, int stop, int done)
{
    for (int tile = first / LANES; tile < tile_count(size); tile++) {
        strip *rows = triangle + tile_start(tile);
        for (int j = first; j < stop && j < (tile + 1) * LANES; j += BLOCK)
            update_values(rows + j, rows, element(other, j, 0), done);
    }
}

/* Apply the first `done` pivots to the columns from `first` to `stop`: most of the arithmetic. */
INLINE void update_columns(front f, int first, int stop, int done)
{
    (f.weighted ? update_duals : update_plain)(f.lower, f.upper, f.size, first, stop, done);
    if (f.upper != f.lower)
        (f.weighted ? update_duals : update_plain)(f.upper, f.lower, f.size, first, stop, done);
}
