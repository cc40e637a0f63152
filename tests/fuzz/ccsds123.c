/* For libFuzzer: any bytes are decoded within their buffers, and what they give is coded alike by both coders. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (size < 5) return 0;
    int lines = 1 + data[0] % 16, width = 1 + data[1] % 8, bands = 1 + data[2] % 8, depth = data[3] & 1 ? 32 : 16;
    int error = data[4] << (data[3] >> 5), count = lines * width * bands, room = count * 7 + 8;
    uint32_t *samples = calloc(count, 4);
    void *work = malloc(al_ccsds_work(bands)), *four_work = malloc(al_ccsds_four_work(width, bands));
    uint8_t *one = calloc(room, 1), *four = malloc(count * 34 / 8 + 8);
    uint16_t *narrow = malloc(2 * count);
    al_ccsds_walk(samples, lines, width, bands, depth, width == 1, error, 0, work, (uint8_t *)data + 5, (int)size - 5);
    if (depth == 16) {
        int32_t sizes[4];
        for (int n = 0; n < count; n++) narrow[n] = (uint16_t)samples[n];
        al_ccsds_four((const uint16_t *[]){narrow, narrow, narrow, narrow}, (int32_t[]){lines, 0, 0, 0}, width, bands,
                      error, four_work, (uint8_t *[]){four, four, four, four}, sizes);
        assert(al_ccsds_walk(samples, lines, width, bands, 16, width == 1, error, 1, work, one, room) == sizes[0]);
        assert(!memcmp(one, four, sizes[0]));
    }
    free(samples), free(work), free(four_work), free(one), free(four), free(narrow);
    return 0;
}
