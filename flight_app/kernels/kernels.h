/* The hot loops. Callers own every buffer, nothing allocates, and nothing keeps state.
 * Matrices are row-major float32; a stride is the number of elements from one row to the next. */
#pragma once
#include <stddef.h>
#include <stdint.h>

/* The right-hand side of a product is packed in panels of AL_PANEL columns, zero-padded:
 * [panel][1 + inner][AL_PANEL]. Row 0 of each panel is a bias. */
#define AL_PANEL 8
#define AL_CHANNELS 20    /* features that the context filter smooths */
#define AL_MAX_SPAN 32    /* panels of pixels among which a pixel's neighbours are sought */
#define AL_CLASS_GROUP 16 /* classes solved together */
#define AL_MAX_COLUMNS 4096
#define AL_ORDER_STEPS 256
#define AL_NOISY_REACH 4
#define AL_TOPS 5
#define AL_REACH_COLUMNS 16
#define AL_FOLDED_BYTES 1200
#define AL_COMPONENTS 12 /* principal ones */
#define AL_BLEND_GROUP 16
#define AL_TRIAGE_TILE 32
#define AL_TRIAGE_STEP 6

/* multiply.c: out = x * packed + bias, in panels * AL_PANEL columns.
 * al_distances adds |x|^2 and clamps at zero; for anchors a, pack -2a with the bias |a|^2. */
void al_multiply(const float *x, int stride, int rows, int inner, const float *packed, int panels, float *out,
                 int out_stride);
void al_distances(const float *x, int stride, int rows, int inner, const float *packed, int panels, float *out,
                  int out_stride);
void al_unit_rows(float *x, int stride, int rows, int columns, float floor);
/* What is left of each row's energy beyond AL_COMPONENTS columns: as it is, and its root at `length[row * stride]`. */
void al_residuals(const float *x, int stride, int rows, const float *energy, float *squared, float *length);
/* multiply_avx2.c, on x86 alone: four rows, `down` apart. With their squared `lengths`, four times each, it gives distances. */
void al_tile_avx2(const float *x, int down, int inner, const float *w, int panels, const float *lengths, float *out,
                  int out_down);

/* rows.c: out[i] = x[index[i]], or x[i] without an index; |x[i] - points[index[i]]|^2; sums[group[i]] += x[i],
 * times weight[i] if there are weights. */
void al_take(const float *x, int stride, const int32_t *index, int rows, int columns, float *out, int out_stride);
void al_gaps(const float *x, int stride, int rows, int columns, const float *points, const int32_t *index,
             float *squared);
void al_add_rows(const float *x, int stride, int rows, int columns, const int32_t *group, const float *weight,
                 float *sums);
int al_all_below(const uint32_t *values, int count, uint32_t bound);
/* Lists the rows of AL_REACH_COLUMNS with |x[i] * scales - points[index[i]]|^2 over limits[index[i]]; returns how many. */
int al_out_of_reach(const float *x, int stride, int rows, const float *scales, const float *points,
                    const float *limits, const int32_t *index, int32_t *found);
void al_transpose(const float *x, int stride, int rows, int columns, float *out);
void al_subtract(const float *a, const float *b, int count, float *out);
/* Fills all but the bias and the padding of the panels. */
void al_pack(const float *matrix, int stride, int inner, int columns, float *packed);
/* Adds to 256 counts. */
void al_histogram(const uint8_t *values, int count, uint32_t *counts);

/* halves.c: rows of four or more columns, rounded to what 16 bits hold; and such rows to 16 bits and back. */
void al_round_rows(const float *x, int stride, int rows, int columns, float *out, int out_stride);
void al_to_halves(const float *x, int stride, int rows, int columns, uint16_t *out, int out_stride);
void al_from_halves(const uint16_t *halves, int stride, int rows, int columns, float *out, int out_stride);

/* triage.c: a row is beyond doubt if its squared distance to the nearest anchor is under `ratio` times that to the
 * nearest of another class. Every AL_TRIAGE_STEP-th row is measured. One between takes the result of such a row, if
 * it is nearer to it than `reach` times the difference of those two. A verdict is as al_winners gives it, or 0 for
 * doubt. The anchors are packed as for al_distances, a class together, and there is an al_anchor for every column.
 * The rows in doubt are listed, and their number is returned. `distances`, unless null, gets those of each to the
 * anchors. `work` holds AL_TRIAGE_TILE * (dims + columns) + rows. */
typedef struct {
    int32_t number, first_of_class, end_of_class, label; /* a label of 0 settles nothing */
} al_anchor;
int al_triage(const float *x, int stride, int rows, int dims, const float *packed, int panels, const al_anchor *anchors,
              float ratio, float reach, float *work, int32_t *nearest, uint16_t *verdict, int32_t *doubtful,
              float *distances);

/* novelty.c: a row's level is 64 + 8 log2(d / (|b| + dark)), from 1 to 255, with the logarithm straight within each
 * octave. d is the least squared distance of its first `dims` values to the points, which are packed as for
 * al_distances, and b is its next value. `work` holds AL_TRIAGE_TILE rows of distances. */
void al_levels(const float *x, int stride, int rows, int dims, const float *packed, int panels, float dark, float *work,
               uint8_t *levels);
/* Pixels at or over the threshold that touch, corners too, are a patch. It goes by the first of its highest pixels.
 * Those that end with the line before one of these are listed, and their number is returned. `runs` holds
 * `samples` + 2, and with `run_count` carries the last line to the next call. */
typedef struct {
    int32_t line, sample, pixels, level;
} al_patch;
typedef struct {
    int32_t start, stop, parent;
    al_patch patch;
} al_run;
int al_patches(const uint8_t *levels, int lines, int samples, int first_line, int threshold, al_run *runs,
               int32_t *run_count, al_patch *ended);

/* ward.c: `cost` is [points][points], infinite on its diagonal. A group goes by one of its points. */
void al_ward(float *cost, float *sizes, int points, int merges, int32_t *partner, int32_t *group);

/* select.c: the k least of each row of non-negative values, least first. Values that agree to
 * 11 bits tie, and the lower column wins. */
void al_smallest(const float *values, int stride, int rows, int columns, int k, int32_t *index, float *least);
/* The values of those ranks, from 0, in each row. The rows are shuffled. */
void al_ranked(float *values, int rows, int columns, const int32_t *ranks, int count, float *found);
/* In these two, `columns` is a multiple of 4, and at most 256.
 * Raises the scores, taken as at least 0.001, to the fourth power, and makes each row sum to one. */
void al_sharpen(float *scores, int stride, int rows, int columns);
/* The low byte is the label of each row's largest column, or 0 if no value is positive. The high byte
 * is that column's share of the positive values, from 1 for none to 255 for all. */
void al_winners(const float *scores, int stride, int rows, int columns, const uint8_t *label, uint16_t *verdict);

/* decay.c: x = exp(-(rate * sqrt(x) + offset)) and x = exp(-x), in place, never below 2^-40. */
void al_decay(float *x, int count, float rate, float offset);
void al_fade(float *x, int count);

/* screen.c: out = shift + raw * gain, band by band; each row's squared length; and how many of its values exceed
 * their band's limit in size. `constants` has four shifts, four gains and four limits, then the next four of each. */
void al_screen_counts(const uint16_t *raw, int rows, int bands, const float *constants, float *out, float *energy,
                      int32_t *beyond);
void al_screen_values(const float *raw, int rows, int bands, const float *constants, float *out, float *energy,
                      int32_t *beyond);
/* Lists the rows whose first probe band is at the `floor` or equals band `last`, or in which one of AL_TOPS probe bands
 * reaches its top; returns how many. */
int al_suspects(const uint16_t *counts, int rows, int bands, const int32_t *probes, const int32_t *tops, int last,
                int floor, int32_t *found);
void al_reverse(const uint16_t *raw, int rows, int bands, uint16_t *out);
/* Marks the good pixels whose residual is `ratio` times both `typical` and that of some good pixel within
 * AL_NOISY_REACH on each side. A patch of a rare material has a large residual too, but no quiet sides. */
void al_noisy(const float *residual, const uint8_t *good, int lines, int samples, float typical, float ratio,
              uint8_t *noisy);

/* describe.c: al_screen_counts or al_screen_values, then al_multiply with a matrix whose rows are padded to a multiple
 * of four. In `constants` each four shifts stand four times over, so that one load begins four rows.
 * `energy` and `beyond` have room for three rows more. `work` holds 8 * (bands + 3). */
void al_describe(const void *raw, int is_u16, int rows, int bands, const float *constants, const float *packed,
                 int panels, float *work, float *out, int stride, float *energy, int32_t *beyond);

/* blend.c: out = (raw - offset) * gain, element by element. */
void al_radiance(const uint16_t *raw, int rows, int length, const float *offset, const float *gain, float *out);
/* In each row, the element at the first of three places becomes a mixture of those at the other two. */
void al_mend(float *x, int rows, int length, const int32_t *places, const float *share, int count);
/* out[i] = the sum of weights[tap][i] * x[i + tap - taps / 2], within each row. `taps` is odd. For each
 * AL_BLEND_GROUP elements, `used` has the first tap with any weight, and the one after the last. */
void al_blend(const float *x, int rows, int length, const float *weights, int taps, const uint8_t *used, float *out);

/* fold.c: leaves at the start of `work` AL_FOLDED_BYTES whose CRC-32, begun from a register of zero, is
 * that of `data`, which is longer and has a multiple of four words. `work` holds 18 KiB. */
void al_fold(const uint32_t *data, int words, uint32_t *work);

/* fill.c: `fault` is [lines][samples], each under 32, and `usable` has a bit for each kind that is good; 0 always is.
 * The rows of those pixels are in three blocks, which part at `first_line` and `end_line`. For each pixel of the middle
 * one that is not good, in order: its place in that block, the index of the good pixel that stands in for it, or -1,
 * and a copy of that one's row, or its own. AL_COMPONENTS columns tell how alike two pixels are. Returns how many. */
int al_donors(const float *before, const float *block, const float *after, int columns, int compared_from,
              const uint8_t *fault, int usable, int first_line, int end_line, int lines, int samples, int reach,
              int32_t *bad, int32_t *donor, float *stand_ins);

/* smooth.c: one pass of the edge-preserving filter over [lines][samples][AL_CHANNELS], in place.
 * The first six channels mark the edges. `work` holds lines * samples. */
void al_smooth(float *values, const uint8_t *present, int lines, int samples, float rate, float offset, float *work);

/* order.c: the rows by the place of their nearest anchor, then by that of their second, then by the ratio
 * of the two distances. Places are below `anchors`. `work` holds 4 * rows + anchors + AL_ORDER_STEPS. */
void al_order(const int32_t *anchor, const float *distance, int rows, const int32_t *place, int anchors,
              int32_t *work, int32_t *order);

/* graph.c: each row's k nearest among the `span` panels of nodes around it, where `every` so many rows one is a node.
 * If all are, none is its own neighbour. k is below both the number of nodes and (span - 1) * AL_PANEL.
 * `packed` holds (1 + dims) * (rows + span * AL_PANEL). */
void al_neighbours(const float *x, int stride, int rows, int dims, int every, int k, int span, float *packed,
                   int32_t *index, float *distance);
/* Each row of scores becomes `own` times itself, plus two rows of `lent`. `columns` is a multiple of 4. */
void al_borrow(float *scores, int rows, int columns, const float *own, const float *lent, const int32_t *lenders);
/* A row of Z keeps two anchors: Gaussian affinities that sum to one, from the squared distances to them,
 * with a bandwidth that follows the nearer distance. */
void al_affinities(const float *distance, int rows, float sharpness, float *z);
/* Each pixel's k + 2 outgoing edges: to its neighbours, then to its anchors, which are the nodes
 * from `rows` on. `work` holds anchors + rows * (1 + k). */
void al_edges(const int32_t *neighbour, const float *distance, int k, const int32_t *anchor, const float *z, int rows,
              int anchors, float anchor_pull, float *work, int32_t *target, float *weight);

/* solve.c: a graph is `width` outgoing edges a node, a matrix A, and W = A + A'.
 * al_normalise scales the weights so that W becomes alpha * D^-1/2 W D^-1/2. `work` holds `nodes`. */
void al_normalise(const int32_t *target, float *weight, int nodes, int width, float alpha, float *work);
/* Conjugate gradients on (I - W) F = Y. `scores` is Y on entry and F on return; `columns` is a
 * multiple of 4; no edge leads to its own node. `work` holds 4 * nodes * AL_CLASS_GROUP. */
void al_solve(const int32_t *target, const float *weight, int nodes, int width, float *scores, int columns,
              int steps, float *work);

/* codec.c: symbols are below `count`. `work` holds al_codec_work() bytes. Encoding returns the size,
 * or -1 if it exceeds `capacity`. Decoding takes any bytes and yields symbols below `count`. */
int al_codec_work(void);
int al_encode(const uint8_t *symbols, int lines, int samples, int count, void *work, uint8_t *out, int capacity);
void al_decode(const uint8_t *data, int size, int lines, int samples, int count, void *work, uint8_t *symbols);

/* ccsds123.c: the body of a compressed image of unsigned samples of `depth` bits, 16 or 32. With `is_writing` it codes
 * them into zeroed `bytes`, and otherwise decodes. Either way `samples` ends as the decoder's image. It returns the bytes
 * used, or -1 if they run out or are no such image. An image of one column needs `by_column`. */
int al_ccsds_work(int bands);
int al_ccsds_walk(uint32_t *samples, int lines, int width, int bands, int depth, int by_column, int error,
                  int is_writing, void *work, uint8_t *bytes, int size);
/* ccsds123_four.c: four images of one width; one with no lines still needs a pixel. Each `out` holds 34 bits a sample,
 * and 4 bytes more. */
int al_ccsds_four_work(int width, int bands);
void al_ccsds_four(const uint16_t *const *images, const int32_t *lines, int width, int bands, int error, void *work,
                   uint8_t *const *out, int32_t *sizes);

/* segments.c: a packet for each of `numbers` that has a share of `data`, which is cut every `room` bytes. `head` is all
 * that precedes the first one's share, with any length and segment number. It returns the bytes written. */
int al_segments(const uint8_t *head, int head_size, int number_at, const uint8_t *data, int size, int room,
                const uint16_t *numbers, int count, uint8_t *out);
