/* Space Packets for the segments of a product or a piece. protocol/packets.py defines their headers. */
#include <string.h>

#include "kernels.h"

enum { SEQUENCE_AT = 2, LENGTH_AT = 4, PRIMARY_BYTES = 6, MESSAGE_COUNT_AT = 9, CRC_BYTES = 2, UNSEGMENTED = 0xC000 };

static unsigned read_u16(const uint8_t *p) { return (unsigned)p[0] << 8 | p[1]; }

static void write_u16(uint8_t *p, unsigned value) {
    p[0] = (uint8_t)(value >> 8);
    p[1] = (uint8_t)value;
}

/* Of word * x^16, over x^16 + x^12 + x^5 + 1, in the low half. With y for a shift to the right and
 * a = y^4 + y^11 + y^16, the quotient is word / (1 + a), and to 32 bits that is word * (1 + a)(1 + a^2)(1 + a^4). */
static inline uint32_t remainder_of(uint32_t word) {
    word ^= word >> 4 ^ word >> 11 ^ word >> 16;
    word ^= word >> 8 ^ word >> 22;
    word ^= word >> 16;
    return word ^ word << 5 ^ word << 12;
}

static unsigned crc16(const uint8_t *data, int size) {
    uint32_t crc = 0xFFFF, word;
    for (; size >= 4; size -= 4, data += 4) {
        memcpy(&word, data, 4);
        crc = remainder_of(__builtin_bswap32(word) ^ crc << 16);
    }
    for (; size > 0; size--) crc = crc << 8 ^ remainder_of((crc >> 8 & 255) ^ *data++);
    return crc & 0xFFFF;
}

int al_segments(const uint8_t *head, int head_size, int number_at, const uint8_t *data, int size, int room,
                const uint16_t *numbers, int count, uint8_t *out) {
    uint8_t *packet = out;
    for (int n = 0; n < count; n++) {
        int start = numbers[n] * room, share = size - start < room ? size - start : room, end = head_size + share;
        if (share <= 0) continue;
        memcpy(packet, head, (size_t)head_size);
        memcpy(packet + head_size, data + start, (size_t)share);
        write_u16(packet + SEQUENCE_AT, UNSEGMENTED | (read_u16(head + SEQUENCE_AT) + n));
        write_u16(packet + LENGTH_AT, end + CRC_BYTES - PRIMARY_BYTES - 1);
        write_u16(packet + MESSAGE_COUNT_AT, read_u16(head + MESSAGE_COUNT_AT) + n);
        write_u16(packet + number_at, numbers[n]);
        write_u16(packet + end, crc16(packet, end));
        packet += end + CRC_BYTES;
    }
    return (int)(packet - out);
}
