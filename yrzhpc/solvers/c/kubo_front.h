/* Elimination in one front of kubo.c. kubo.py has the same algebra in a few lines.
 *
 * Members are stored in reverse, so the pivots come last and what is left stays aligned.
 */
#include "panels.h"

/* H - z; the velocities between G and its adjoint; the second of them between G and G. Then the
 * same three times the window, and the four blocks of second order. */
enum { PLAIN, OPEN, OPEN_SAME = OPEN + 2, WINDOWED, WINDOWED_SAME = WINDOWED + 2, SECOND, LAYERS = SECOND + 4 };
enum { MOST_PIVOTS = 32, PANELS = 2 * LAYERS + 10 };

enum { BEYOND_THE_WINDOW = (1 << WINDOWED) - 1 };

/* `layers` has a bit for each layer that is kept. */
typedef struct { real *at; int size, layers; } front;

INLINE int has(front f, int layer) { return f.layers >> layer & 1; }

/* A layer that holds a half S stands for S plus its transpose or adjoint, and takes one product
 * instead of two. The value is the sign of the imaginary part in that mirror image. */
typedef enum { HERMITIAN = -1, WHOLE = 0, SYMMETRIC = 1 } storage;

INLINE storage storage_of(int layer, int symmetric)
{
    if (layer == PLAIN) return WHOLE;
    if (layer == OPEN_SAME || layer >= WINDOWED_SAME) return symmetric ? SYMMETRIC : WHOLE;
    return HERMITIAN;
}

INLINE size_t layer_length(int size) { return 2 * (size_t)padded(size) * padded(size); }
INLINE matrix layer_of(front f, int layer)
{
    int before = __builtin_popcount(f.layers & ((1 << layer) - 1));
    return (matrix){f.at + before * layer_length(f.size), padded(f.size)};
}
INLINE real *end_of(front f) { return layer_of(f, LAYERS).at; }

/* One step takes `count` pivots and leaves `rest` members. Panels have a row for each pivot. */
typedef struct {
    front f;
    int count, rest, symmetric;
    real *spare;
    matrix corner[LAYERS], column[LAYERS], row[LAYERS];
} step;

static matrix panel(step *s, int columns)
{
    matrix taken = {s->spare, padded(columns)};
    s->spare += 2 * taken.width * padded(s->count);
    return taken;
}

/* The pivots' rows of a layer, or of its transpose, in the rest or in the pivots' own columns. */
static matrix copied(step *s, matrix into, int layer, int transposed, int first, int columns)
{
    matrix a = layer_of(s->f, layer);
    storage kind = storage_of(layer, s->symmetric);
    clear(into, s->count);
    (transposed ? add_transposed : add_block)(into, a, s->rest, first, s->count, columns, 1);
    if (kind != WHOLE)
        (transposed ? add_block : add_transposed)(into, a, s->rest, first, s->count, columns, kind);
    return into;
}

static matrix corner_of(step *s, int layer, int transposed)
{
    return copied(s, panel(s, s->count), layer, transposed, s->rest, s->count);
}

static matrix scaled(step *s, matrix a, real of_re, real of_im)
{
    matrix result = panel(s, a.width);
    scale(result, a, s->count, of_re, of_im);
    return result;
}

static matrix product(step *s, matrix left, matrix right)
{
    matrix result = panel(s, right.width);
    multiply(result, left, right, s->count);
    return result;
}

/* The layer becomes [left, 1] A [right; 1]. Its pivots' columns and rows, with the factor on
 * their other side applied, are kept for the sources of second order. */
static void reduce(step *s, int layer, matrix left, matrix right)
{
    matrix a = layer_of(s->f, layer), corner = s->corner[layer] = corner_of(s, layer, 0);
    matrix column = s->column[layer] = copied(s, panel(s, s->rest), layer, 1, 0, s->rest);
    if (storage_of(layer, s->symmetric) == WHOLE) {
        matrix row = s->row[layer] = copied(s, panel(s, s->rest), layer, 0, 0, s->rest);
        add_product(column, corner, left, s->count, s->count);
        add_product(a, left, row, s->rest, s->count);
        add_product(a, column, right, s->rest, s->count);
        if (layer < SECOND) add_product(row, corner_of(s, layer, 1), right, s->count, s->count);
        return;
    }
    real *mark = s->spare;
    matrix halfway = scaled(s, column, 1, 1);
    add_product(column, corner, left, s->count, s->count);
    average(halfway, column, s->count);
    add_product(a, halfway, right, s->rest, s->count);
    s->row[layer] = column, s->spare = mark;
}

/* Paths that leave and re-enter the rest through both velocities. Adds to `gains` the ones that
 * close among these pivots. `inverse` is that of the pivots, and `across` its transpose. */
static void add_second_order(step *s, matrix inverse, matrix across, double *gains)
{
    real share = s->symmetric ? 0.5 : 1;
    matrix adjoint = scaled(s, across, -share, share), arriving[2];
    for (int a = 0; a < 2; a++)
        if (has(s->f, WINDOWED + a)) arriving[a] = scaled(s, s->column[WINDOWED + a], 1, -1);
    for (int b = 0; b < 2; b++) {
        if (!has(s->f, OPEN + b)) continue;
        real *mark = s->spare;
        matrix leaving = product(s, adjoint, s->column[OPEN + b]);
        matrix dressed = product(s, scaled(s, across, 1, -1), product(s, s->corner[OPEN + b], across));
        for (int a = 0; a < 2; a++) {
            int layer = SECOND + 2 * a + b;
            if (!has(s->f, layer)) continue;
            add_product(layer_of(s->f, layer), leaving, arriving[a], s->rest, s->count);
            gains[2 * a + b] += real_trace(dressed, s->corner[WINDOWED + a], s->count) -
                                2 * real_trace(across, s->corner[layer], s->count);
        }
        s->spare = mark;
    }
    if (!has(s->f, LAYERS - 1)) return;
    matrix half = scaled(s, inverse, 0.5, 0.5), last = layer_of(s->f, LAYERS - 1);
    add_product(last, product(s, half, s->column[OPEN_SAME]), s->row[WINDOWED_SAME], s->rest, s->count);
    if (!s->symmetric)
        add_product(last, product(s, half, s->column[WINDOWED_SAME]), s->row[OPEN_SAME], s->rest, s->count);
    matrix dressed = product(s, inverse, product(s, s->corner[OPEN_SAME], across));
    gains[3] -= real_trace(dressed, s->corner[WINDOWED_SAME], s->count);
}

static void take_step(step *s, double *gains)
{
    matrix inverse = corner_of(s, PLAIN, 0), across = panel(s, s->count);
    invert(inverse, s->count);
    clear(across, s->count);
    add_transposed(across, inverse, 0, 0, s->count, s->count, 1);

    matrix row = copied(s, panel(s, s->rest), PLAIN, 0, 0, s->rest);
    matrix right = product(s, scaled(s, across, -1, -1), row), left = right;
    if (!s->symmetric)
        left = product(s, scaled(s, inverse, -1, -1), copied(s, panel(s, s->rest), PLAIN, 1, 0, s->rest));
    add_product(layer_of(s->f, PLAIN), left, row, s->rest, s->count);

    matrix left_conjugate = scaled(s, left, 1, -1);
    matrix right_conjugate = s->symmetric ? left_conjugate : scaled(s, right, 1, -1);
    for (int layer = OPEN; layer < LAYERS; layer++) {
        if (!has(s->f, layer)) continue;
        if (layer < OPEN_SAME) reduce(s, layer, left, left_conjugate);
        else if (layer >= WINDOWED && layer < WINDOWED_SAME) reduce(s, layer, right_conjugate, right);
        else reduce(s, layer, left, right);
    }
    if (s->f.layers > BEYOND_THE_WINDOW) add_second_order(s, inverse, across, gains);
}

/* Room for the panels of any step. */
INLINE size_t panels_length(int size) { return 2 * (size_t)PANELS * MOST_PIVOTS * (padded(size) + MOST_PIVOTS); }

/* Adds the four components to `sums`, and the squares of their terms to `squares`. */
static void eliminate(front f, int pivots, int symmetric, real *spare, double *sums, double *squares)
{
    int most = f.size < 400 ? 16 : MOST_PIVOTS;
    for (int size = f.size, count; pivots; size -= count, pivots -= count) {
        count = pivots < most ? pivots : most;
        double gains[4] = {0};
        take_step(&(step){f, count, size - count, symmetric, spare}, gains);
        for (int n = 0; n < 4; n++) sums[n] += gains[n], squares[n] += gains[n] * gains[n];
    }
}
