/* CCSDS 123.0-B-2, one sample at a time: the adaptive predictor (section 4) in its reduced mode, and the
 * sample-adaptive coder (5.4.3.2), in BIP order. Coding and decoding are one walk, since both must predict alike. */
#include "ccsds123.h"
#include "kernels.h"

typedef struct {
    int64_t accumulator;
    int32_t weight[PREVIOUS_BANDS];
} Band;

typedef struct {
    uint8_t *bytes;
    int64_t at, end; /* in bits; `at` passes `end` when the bytes run out */
} Bits;

static int64_t clip(int64_t x, int64_t low, int64_t high) { return x < low ? low : x > high ? high : x; }

/* Writes `value` into zeroed bytes, or reads a value; either way it is returned. */
static int64_t move_bits(Bits *bits, int is_writing, int64_t value, int count) {
    int64_t found = 0;
    while (count > 0 && bits->at < bits->end) {
        int room = 8 - (int)(bits->at & 7), taken = count < room ? count : room, mask = (1 << taken) - 1;
        uint8_t *byte = bits->bytes + (bits->at >> 3);
        count -= taken;
        if (is_writing) *byte |= (uint8_t)((value >> count & mask) << (room - taken));
        found = found << taken | (*byte >> (room - taken) & mask);
        bits->at += taken;
    }
    bits->at += count;
    return found;
}

/* A length-limited Golomb power-of-two codeword. */
static int64_t move_codeword(Bits *bits, int is_writing, int64_t index, int k, int depth) {
    int64_t zeros = 0;
    while (zeros < LONGEST_UNARY && !move_bits(bits, is_writing, zeros == index >> k, 1)) zeros++;
    if (zeros == LONGEST_UNARY) return move_bits(bits, is_writing, index, depth);
    return zeros << k | move_bits(bits, is_writing, index, k);
}

static int code_index(int64_t accumulator, int count, int depth) {
    int k = 0;
    while (k < depth - 2 && (int64_t)count << (k + 1) <= accumulator + (49 * count >> 7)) k++;
    return k;
}

/* Wide local sums (4.4). `s` is the sample's own place, and neighbours lie `bands` and `up` before it. */
static int64_t local_sum(const uint32_t *s, int x, int y, int width, int bands, int by_column) {
    ptrdiff_t up = (ptrdiff_t)width * bands;
    if (y == 0) return 4 * (int64_t)s[-bands];
    int64_t north = s[-up];
    if (by_column) return 4 * north;
    if (x == 0) return 2 * (north + s[bands - up]);
    return (int64_t)s[-bands] + s[-bands - up] + north + (x == width - 1 ? north : s[bands - up]);
}

/* The double-resolution predicted value (4.7). Registers have 32 bits for 16-bit samples, and else 64. */
static int64_t predict(const Band *band, const int64_t *differences, int64_t sum, int depth) {
    int64_t middle = (int64_t)1 << (depth - 1), high = (sum - 4 * middle) * (1 << WEIGHT_BITS);
    for (int n = 0; n < PREVIOUS_BANDS; n++) high += band->weight[n] * differences[n];
    if (depth <= 16) high = (int32_t)(uint32_t)high;
    return clip((high >> (WEIGHT_BITS + 1)) + 2 * middle + 1, 0, 4 * middle - 1);
}

static void update_weights(Band *band, const int64_t *differences, int64_t error, int exponent) {
    for (int n = 0; n < PREVIOUS_BANDS; n++) {
        int64_t step = (((error < 0 ? -differences[n] : differences[n]) >> exponent) + 1) >> 1;
        band->weight[n] = (int32_t)clip(band->weight[n] + step, -WEIGHT_LIMIT, WEIGHT_LIMIT - 1);
    }
}

/* The mapped quantizer index (4.11). `room` is theta, and `likelier` the sign that gets the even numbers. */
static int64_t mapped(int64_t quantized, int64_t room, int likelier) {
    int64_t size = quantized < 0 ? -quantized : quantized;
    return size > room ? size + room : 2 * size - (quantized * likelier < 0);
}

static int64_t unmapped(int64_t index, int64_t room, int likelier, int roomier) {
    if (index > 2 * room) return roomier * (index - room);
    return index & 1 ? -likelier * ((index + 1) / 2) : likelier * (index / 2);
}

int al_ccsds_work(int bands) { return bands * (int)sizeof(Band); }

int al_ccsds_walk(uint32_t *samples, int lines, int width, int bands, int depth, int by_column, int error,
                  int is_writing, void *work, uint8_t *bytes, int size) {
    Band *state = work;
    Bits bits = {bytes, 0, 8 * (int64_t)size};
    int64_t largest = ((int64_t)1 << depth) - 1;
    int count = FIRST_COUNT;
    uint32_t *s = samples;
    for (int z = 0; z < bands; z++)
        state[z] = (Band){first_accumulator(depth), {FIRST_WEIGHT, FIRST_WEIGHT / 8, FIRST_WEIGHT / 64}};
    for (int pixel = 0; pixel < lines * width; pixel++) {
        int64_t differences[PREVIOUS_BANDS] = {0}, limit = pixel ? error : 0, step = 2 * limit + 1;
        int exponent = update_exponent(pixel, width, depth), x = pixel % width, y = pixel / width;
        for (Band *band = state; band < state + bands; band++, s++) {
            int64_t sum = pixel ? local_sum(s, x, y, width, bands, by_column) : 0;
            int64_t twice = s > samples ? 2 * (int64_t)s[-1] : largest + 1; /* for the first pixel */
            if (pixel) twice = predict(band, differences, sum, depth);
            int64_t predicted = twice >> 1, index = 0, residual = *s - predicted;
            int roomier = predicted <= largest - predicted ? 1 : -1, likelier = twice & 1 ? -1 : 1;
            int64_t room = (roomier > 0 ? predicted : largest - predicted) + limit;
            if (limit) room /= step;
            if (is_writing) index = mapped((residual + (residual < 0 ? -limit : limit)) / step, room, likelier);

            int k = code_index(band->accumulator, count, depth);
            if (pixel) index = move_codeword(&bits, is_writing, index, k, depth);
            else index = move_bits(&bits, is_writing, index, depth);
            if (bits.at > bits.end || index > largest) return -1;
            *s = (uint32_t)clip(predicted + step * unmapped(index, room, likelier, roomier), 0, largest);
            if (!pixel) continue;

            band->accumulator = count < LARGEST_COUNT ? band->accumulator + index : (band->accumulator + index + 1) / 2;
            update_weights(band, differences, 2 * (int64_t)*s - twice, exponent);
            for (int n = PREVIOUS_BANDS - 1; n > 0; n--) differences[n] = differences[n - 1];
            differences[0] = 4 * (int64_t)*s - sum;
        }
        if (pixel) count = next_count(count);
    }
    return (int)((bits.at + 7) >> 3);
}
