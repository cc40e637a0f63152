/* Context-modelled range coding of a strip of labels.
 *
 * A pixel is offered its neighbours' labels in turn, and each yes or no is coded under the pattern of
 * neighbours that hold the label on offer. Patterns name no class, so what is learned on one boundary
 * serves all. A strip is short: a pattern seen for the first time starts from the odds of all the
 * patterns with the same weight of agreement. A label that no neighbour holds is spelled out.
 *
 * Stored strips depend on every constant here: a change is a new strip version. */
#include <string.h>

#include "kernels.h"
#include "simd.h"

enum { NEIGHBOURS = 10, OFFERED = 6, RANKS = 2, MAX_AGREEMENT = 22, AGREEMENT_BITS = 5, ONE = 1 << 22 };
enum { FINE_MEMORY = 254, COARSE_MEMORY = 62 };

/* Nearest first: W, N, NE, NW, WW, NN, NEE, NNE, NWW, NNW. */
static const int8_t UP[NEIGHBOURS] = {0, 1, 1, 1, 0, 2, 1, 2, 1, 2};
static const int8_t RIGHT[NEIGHBOURS] = {-1, 0, 1, -1, -2, 0, 2, 1, -2, -1};
static const uint8_t SAY[NEIGHBOURS] = {6, 6, 3, 1, 1, 1, 1, 1, 1, 1}; /* sums to MAX_AGREEMENT */

typedef struct {
    int32_t yes;   /* probability, out of ONE */
    uint32_t seen; /* sets the rate of learning */
} odds;

typedef struct {
    odds pattern[RANKS][1 << NEIGHBOURS], agreement[RANKS][MAX_AGREEMENT + 1], spelling[256];
} model;

/* A carry-less binary range coder: the interval [low, high] sheds its settled top bytes. */
typedef struct {
    uint32_t low, high, code;
    const uint8_t *in;
    uint8_t *out;
    int at, size;
} coder;

INLINE void shift(coder *c, const int decoding) {
    if (decoding) c->code = c->code << 8 | (c->at < c->size ? c->in[c->at] : 0);
    else if (c->at < c->size) c->out[c->at] = (uint8_t)(c->high >> 24);
    c->at++;
    c->low <<= 8;
    c->high = c->high << 8 | 255;
}

INLINE void learn(odds *o, int yes, uint32_t memory) {
    /* Moves by about 1 / seen, as a shift: the Cortex-A9 cannot divide. */
    int rate = 31 - __builtin_clz(o->seen + 2);
    o->yes += yes ? (ONE - o->yes) >> rate : -(o->yes >> rate);
    o->seen += o->seen < memory;
}

INLINE int code_bit(coder *c, odds *o, int yes, uint32_t memory, const int decoding) {
    uint32_t chance = (uint32_t)(o->yes < 64 ? 64 : o->yes > ONE - 64 ? ONE - 64 : o->yes);
    uint32_t split = c->low + (uint32_t)((uint64_t)(c->high - c->low) * chance >> 22);
    if (decoding) yes = c->code <= split;
    if (yes) c->high = split;
    else c->low = split + 1;
    while (!((c->low ^ c->high) >> 24)) shift(c, decoding);
    learn(o, yes, memory);
    return yes;
}

static void start(model *m) {
    memset(m, 0, sizeof *m);
    for (int rank = 0; rank < RANKS; rank++) {
        for (int a = 0; a <= MAX_AGREEMENT; a++) {
            int against = MAX_AGREEMENT - a, pro = a * a + 8 + 60 * rank, con = against * against + 4;
            m->agreement[rank][a] = (odds){ONE / (pro + con) * pro, 6};
        }
    }
    for (int node = 0; node < 256; node++) m->spelling[node].yes = ONE / 2;
}

INLINE int offer(coder *c, model *m, int pattern, int agreement, int rank, int yes, const int decoding) {
    odds *fine = &m->pattern[rank][pattern], *coarse = &m->agreement[rank][agreement];
    if (!fine->seen) *fine = (odds){coarse->yes, 6};
    yes = code_bit(c, fine, yes, FINE_MEMORY, decoding);
    learn(coarse, yes, COARSE_MEMORY);
    return yes;
}

/* `refused` is 1 if the first neighbour's label has been offered already. */
INLINE int code_label(coder *c, model *m, const uint8_t *near, int label, int count, int refused, const int decoding) {
    /* A bit for each neighbour whose label is still to be offered. A refusal so far means that all ten are alike. */
    for (int waiting = refused ? 0 : (1 << OFFERED) - 1; waiting; refused++) {
        int offered = near[__builtin_ctz((unsigned)waiting)], both = 0;
        UNROLLED for (int i = 0; i < NEIGHBOURS; i++)
            if (near[i] == offered) both += 1 << i << AGREEMENT_BITS | SAY[i];
        int pattern = both >> AGREEMENT_BITS, agreement = both & ((1 << AGREEMENT_BITS) - 1);
        if (refused == count - 1 || offer(c, m, pattern, agreement, refused > 0, label == offered, decoding))
            return offered;
        waiting &= ~pattern;
    }
    int bits = 32 - __builtin_clz((unsigned)count - 1), node = 1;
    for (int bit = bits - 1; bit >= 0; bit--)
        node = 2 * node + code_bit(c, &m->spelling[node], label >> bit & 1, 30, decoding);
    label = node - (1 << bits);
    return label < count ? label : 0; /* damaged input can spell anything */
}

/* Whether all ten neighbours of `pixel` hold one label. */
INLINE int surrounded(const uint8_t *pixel, int samples) {
    uint32_t above, all = pixel[-1] * 0x01010101u;
    memcpy(&above, pixel - samples - 2, sizeof above);
    const uint8_t *top = pixel - 2 * samples;
    return above == all && !((pixel[-2] ^ pixel[-1]) | (pixel[2 - samples] ^ pixel[-1]) | (top[-1] ^ pixel[-1]) |
                             (top[0] ^ pixel[-1]) | (top[1] ^ pixel[-1]));
}

/* The rest of a run of surrounded pixels that hold their neighbours' label, of which `row[x]` is one. It codes what
 * `offer` would, with less to test and with the odds in registers. Gives the last of the run. */
INLINE int encode_run(coder *c, model *m, const uint8_t *row, int x, int samples) {
    odds fine = m->pattern[0][(1 << NEIGHBOURS) - 1], coarse = m->agreement[0][MAX_AGREEMENT];
    const uint8_t label = row[x], *above = row - samples + 2, *top = row - 2 * samples + 1;
    int last = x;
    while (last + 3 < samples && !((row[last + 1] ^ label) | (above[last + 1] ^ label) | (top[last + 1] ^ label))) last++;
    coder own = *c;
    for (; x < last && (fine.seen < FINE_MEMORY || coarse.seen < COARSE_MEMORY); x++) {
        code_bit(&own, &fine, 1, FINE_MEMORY, 0);
        learn(&coarse, 1, COARSE_MEMORY);
    }
    for (; x < last; x++) { /* the same, once both learn at their last rate, which the compiler then knows */
        fine.seen = FINE_MEMORY, coarse.seen = COARSE_MEMORY;
        code_bit(&own, &fine, 1, FINE_MEMORY, 0);
        learn(&coarse, 1, COARSE_MEMORY);
    }
    *c = own, m->pattern[0][(1 << NEIGHBOURS) - 1] = fine, m->agreement[0][MAX_AGREEMENT] = coarse;
    return last;
}

INLINE void code_strip(coder *c, model *m, const uint8_t *symbols, uint8_t *decoded, int lines, int samples,
                       int count, const int decoding) {
    start(m);
    for (int line = 0; line < lines; line++) {
        const uint8_t *row = symbols + (size_t)line * samples;
        for (int x = 0; x < samples; x++) {
            int refused = 0;
            uint8_t near[NEIGHBOURS];
            if (line >= 2 && x >= 2 && x + 2 < samples) {
                if (surrounded(row + x, samples)) { /* the usual case, with no pattern to work out */
                    int same = !decoding && row[x] == row[x - 1];
                    if (offer(c, m, (1 << NEIGHBOURS) - 1, MAX_AGREEMENT, 0, same, decoding)) {
                        if (decoding) *decoded++ = row[x - 1];
                        else x = encode_run(c, m, row, x, samples);
                        continue;
                    }
                    refused = 1;
                }
                UNROLLED for (int n = 0; n < NEIGHBOURS; n++) near[n] = row[x + RIGHT[n] - UP[n] * samples];
            } else { /* beyond the strip, a neighbour repeats the nearest one within it */
                uint8_t nearest = x ? row[x - 1] : line ? row[-samples] : 0;
                for (int n = 0; n < NEIGHBOURS; n++) {
                    int at = x + RIGHT[n];
                    near[n] = UP[n] <= line && at >= 0 && at < samples ? row[at - UP[n] * samples] : nearest;
                }
            }
            int label = code_label(c, m, near, decoding ? 0 : row[x], count, refused, decoding);
            if (decoding) *decoded++ = (uint8_t)label;
        }
    }
}

int al_codec_work(void) { return (int)sizeof(model); }

int al_encode(const uint8_t *symbols, int lines, int samples, int count, void *work, uint8_t *out, int capacity) {
    coder c = {.high = UINT32_MAX, .out = out, .size = capacity};
    code_strip(&c, work, symbols, NULL, lines, samples, count, 0);
    shift(&c, 0); /* high's top byte, followed by the zeros that the decoder assumes, is in the interval */
    return c.at <= capacity ? c.at : -1;
}

void al_decode(const uint8_t *data, int size, int lines, int samples, int count, void *work, uint8_t *symbols) {
    coder c = {.high = UINT32_MAX, .in = data, .size = size};
    for (int byte = 0; byte < 4; byte++) shift(&c, 1);
    code_strip(&c, work, symbols, symbols, lines, samples, count, 1);
}
