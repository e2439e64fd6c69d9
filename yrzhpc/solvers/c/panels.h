/* Products of small complex matrices, whose rows hold all real parts and then all imaginary ones. */
#include "dual.h"

enum { TILE_ROWS = LANES < 4 ? 2 : 4 };

/* `width` is a multiple of LANES, and there is room for as many rows of a whole tile. */
typedef struct { real *at; int width; } matrix;

INLINE int padded(int size) { return (size + LANES - 1) / LANES * LANES; }
INLINE real *re(matrix a, size_t row) { return a.at + 2 * row * a.width; }
INLINE real *im(matrix a, size_t row) { return re(a, row) + a.width; }

static void clear(matrix a, int rows) { memset(a.at, 0, 2 * sizeof(real) * a.width * padded(rows)); }

/* The squared norms of `a`'s columns, `together` at a time. Returns the largest. */
INLINE real column_norms(real *norms, matrix a, int rows, int together)
{
    real largest = 0;
    for (int j = 0; j < a.width; j += LANES) {
        lanes sum = {0};
        for (int k = 0; k < rows; k++) {
            lanes x = *(lanes *)(re(a, k) + j), y = *(lanes *)(im(a, k) + j);
            sum += x * x + y * y;
        }
        for (int first = 0; first < LANES; first += together) {
            real total = 0;
            for (int n = 0; n < together; n++) total += sum[first + n];
            norms[(j + first) / together] = total;
            if (total > largest) largest = total;
        }
    }
    return largest;
}

/* sum += transpose(left) right, for `rows` rows of the sum: most of the arithmetic.
 * In a large one, tiles that are lost in the rounding of the largest are left out. */
static void add_product(matrix sum, matrix left, matrix right, int rows, int depth)
{
    real of_left[left.width / TILE_ROWS], of_right[right.width / LANES], least = 0;
    if (rows > LARGE_FRONT)
        least = 64 * EPSILON * EPSILON * column_norms(of_left, left, depth, TILE_ROWS) *
                column_norms(of_right, right, depth, LANES);
    for (int i = 0; i < rows; i += TILE_ROWS)
        for (int j = 0; j < right.width; j += LANES) {
            if (least && of_left[i / TILE_ROWS] * of_right[j / LANES] < least) continue;
            lanes x[TILE_ROWS], y[TILE_ROWS];
            for (int n = 0; n < TILE_ROWS; n++)
                x[n] = *(lanes *)(re(sum, i + n) + j), y[n] = *(lanes *)(im(sum, i + n) + j);
            for (int k = 0; k < depth; k++) {
                lanes c = *(lanes *)(re(right, k) + j), d = *(lanes *)(im(right, k) + j);
                const real *a = re(left, k) + i, *b = im(left, k) + i;
#pragma GCC unroll 4
                for (int n = 0; n < TILE_ROWS; n++) {
                    x[n] = x[n] + a[n] * c - b[n] * d;
                    y[n] = y[n] + a[n] * d + b[n] * c;
                }
            }
            for (int n = 0; n < TILE_ROWS; n++)
                *(lanes *)(re(sum, i + n) + j) = x[n], *(lanes *)(im(sum, i + n) + j) = y[n];
        }
}

static void multiply(matrix result, matrix left, matrix right, int size)
{
    clear(result, size);
    add_product(result, left, right, size, size);
}

/* Real and imaginary parts have a factor each, so this copies, scales and conjugates. */
static void scale(matrix result, matrix a, int rows, real of_re, real of_im)
{
    for (int k = 0; k < rows; k++)
        for (int j = 0; j < result.width; j += LANES) {
            *(lanes *)(re(result, k) + j) = of_re * *(lanes *)(re(a, k) + j);
            *(lanes *)(im(result, k) + j) = of_im * *(lanes *)(im(a, k) + j);
        }
}

static void average(matrix result, matrix other, int rows)
{
    for (int j = 0; j < 2 * rows * result.width; j += LANES)
        *(lanes *)(result.at + j) = (*(lanes *)(result.at + j) + *(lanes *)(other.at + j)) / 2;
}

/* Adds the block of `a` at (row, column), with its imaginary part times `sign`. */
static void add_block(matrix sum, matrix a, int row, int column, int rows, int columns, real sign)
{
    for (int k = 0; k < rows; k++) {
        real *restrict x = re(sum, k), *restrict y = im(sum, k);
        const real *u = re(a, row + k) + column, *v = im(a, row + k) + column;
        for (int j = 0; j < columns; j++) x[j] += u[j], y[j] += sign * v[j];
    }
}

/* The same from the transpose of `a`. */
static void add_transposed(matrix sum, matrix a, int row, int column, int rows, int columns, real sign)
{
    for (int j = 0; j < columns; j++) {
        const real *u = re(a, column + j) + row, *v = im(a, column + j) + row;
        for (int k = 0; k < rows; k++) re(sum, k)[j] += u[k], im(sum, k)[j] += sign * v[k];
    }
}

/* Re Tr transpose(a) b. */
static double real_trace(matrix a, matrix b, int size)
{
    lanes sum = {0};
    for (int k = 0; k < size; k++)
        for (int j = 0; j < size; j += LANES)
            sum += *(lanes *)(re(a, k) + j) * *(lanes *)(re(b, k) + j) -
                   *(lanes *)(im(a, k) + j) * *(lanes *)(im(b, k) + j);
    double total = 0;
    for (int lane = 0; lane < LANES; lane++) total += sum[lane];
    return total;
}

INLINE void exchange(real *a, real *b) { real kept = *a; *a = *b, *b = kept; }

/* Row i becomes `keep` times itself plus (x + iy) times row k. */
INLINE void combine_rows(matrix a, int i, real keep, real x, real y, int k)
{
    for (int j = 0; j < a.width; j += LANES) {
        lanes u = *(lanes *)(re(a, k) + j), v = *(lanes *)(im(a, k) + j);
        lanes *own_re = (lanes *)(re(a, i) + j), *own_im = (lanes *)(im(a, i) + j);
        *own_re = keep * *own_re + x * u - y * v, *own_im = keep * *own_im + x * v + y * u;
    }
}

/* Gauss and Jordan's elimination in place, with the largest pivot of each column. */
static void invert(matrix a, int size)
{
    int chosen[size];
    for (int k = 0; k < size; k++) {
        real largest = -1;
        chosen[k] = k;
        for (int i = k; i < size; i++) {
            real norm = re(a, i)[k] * re(a, i)[k] + im(a, i)[k] * im(a, i)[k];
            if (norm > largest) largest = norm, chosen[k] = i;
        }
        for (int j = 0; j < 2 * a.width; j++) exchange(re(a, k) + j, re(a, chosen[k]) + j);
        real x = re(a, k)[k] / largest, y = -im(a, k)[k] / largest;
        re(a, k)[k] = 1, im(a, k)[k] = 0;
        combine_rows(a, k, 0, x, y, k);
        for (int i = 0; i < size; i++) {
            if (i == k) continue;
            x = -re(a, i)[k], y = -im(a, i)[k];
            re(a, i)[k] = im(a, i)[k] = 0;
            combine_rows(a, i, 1, x, y, k);
        }
    }
    for (int k = size - 1; k >= 0; k--)
        for (int i = 0; i < size; i++) {
            exchange(re(a, i) + k, re(a, i) + chosen[k]);
            exchange(im(a, i) + k, im(a, i) + chosen[k]);
        }
}
