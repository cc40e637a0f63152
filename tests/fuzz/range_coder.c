/* libFuzzer target: any bytes decode to symbols in range, and those survive a round trip. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (size < 3) return 0;
    int lines = 1 + data[0] % 32, samples = 1 + data[1] % 40, count = 2 + data[2] % 255, pixels = lines * samples;
    uint8_t *symbols = malloc(pixels), *again = malloc(pixels), *coded = malloc(pixels);
    void *work = malloc(al_codec_work());
    al_decode(data + 3, (int)size - 3, lines, samples, count, work, symbols);
    for (int i = 0; i < pixels; i++) assert(symbols[i] < count);
    int used = al_encode(symbols, lines, samples, count, work, coded, pixels);
    if (used >= 0) {
        al_decode(coded, used, lines, samples, count, work, again);
        assert(!memcmp(symbols, again, pixels));
    }
    free(symbols), free(again), free(coded), free(work);
    return 0;
}
