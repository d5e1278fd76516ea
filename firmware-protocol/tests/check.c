/* Runs the test vectors through link.c, and then fuzzes it. Built with sanitizers. Usage: check VECTORS */
#include "link.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define REQUIRE(condition)                                                                                                   \
    do {                                                                                                                     \
        if (!(condition)) {                                                                                                  \
            fprintf(stderr, "%s:%d: %s fails at vector line or fuzz case %d\n", __FILE__, __LINE__, #condition, position);    \
            exit(1);                                                                                                         \
        }                                                                                                                    \
    } while (0)

enum { ROWS = 3, COLUMNS = 5, BITS = 2, SLOTS = 8, PATTERN_BYTES = 4, FUZZ_CASES = 300000, LONGEST_FRAME = 400 };

static uint8_t sent[4096], shown[PATTERN_BYTES], memory[LINK_MEMORY_BYTES(ROWS, COLUMNS, BITS, SLOTS)];
static size_t sent_count;
static int position, latch_count;
static link_state state;

static void send(uint8_t byte) { sent[sent_count++] = byte; }

static void latch(const uint8_t *pattern, uint16_t byte_count) {
    REQUIRE(byte_count == PATTERN_BYTES);
    memcpy(shown, pattern, byte_count);
    latch_count++;
}

static const link_board board = {ROWS, COLUMNS, BITS, 100, SLOTS, false, 1, 1, 0, send, latch};

static void feed(const uint8_t *bytes, size_t count) {
    sent_count = 0;
    for (size_t i = 0; i < count; i++) link_receive(&state, bytes[i]);
}

static int run_vectors(FILE *file) {
    char line[1024];
    int checks = 0;
    for (position = 1; fgets(line, sizeof line, file); position++) {
        uint8_t bytes[sizeof line / 2];
        size_t count = 0;
        int used;
        for (const char *at = line + 1; sscanf(at, "%2hhx%n", &bytes[count], &used) == 1; at += used) count++;
        if (line[0] == '!') link_init(&state, &board, memory);
        if (line[0] == '>') feed(bytes, count);
        if (line[0] == '<') REQUIRE(count == sent_count && memcmp(bytes, sent, count) == 0);
        if (line[0] == '=') REQUIRE(count == PATTERN_BYTES && memcmp(bytes, shown, count) == 0);
        checks += line[0] == '<' || line[0] == '=';
    }
    return checks;
}

static uint32_t draw(uint32_t limit) {
    static uint64_t seed = 1;
    seed = seed * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(seed >> 33) % limit;
}

/* Adds the CRC to a message of under 252 bytes, and stuffs it. */
static size_t frame_of(uint8_t *message, size_t length, uint8_t *frame) {
    const uint16_t crc = link_crc(message, (uint16_t)length);
    message[length++] = (uint8_t)crc;
    message[length++] = (uint8_t)(crc >> 8);
    size_t code_at = 1;
    frame[0] = frame[length + 2] = 0;
    for (size_t i = 0; i <= length; i++) {
        if (i < length && message[i] != 0) {
            frame[i + 2] = message[i];
        } else {
            frame[code_at] = (uint8_t)(i + 2 - code_at);
            code_at = i + 2;
        }
    }
    return length + 3;
}

/* Noise, then a sound frame of any command and length, then that frame damaged. */
static void fuzz_once(void) {
    uint8_t message[LONGEST_FRAME], frame[LONGEST_FRAME];
    size_t count = draw(LONGEST_FRAME);
    for (size_t i = 0; i < count; i++) frame[i] = (uint8_t)draw(256);
    frame[count] = 0;
    feed(frame, count + 1);

    const size_t data_bytes = draw(4) ? draw(7) : draw(2 * LINK_MAX_DATA);
    message[0] = (uint8_t)draw(256);
    message[1] = (uint8_t)draw(10);
    for (size_t i = 0; i < data_bytes; i++) message[2 + i] = (uint8_t)(draw(2) ? 0 : draw(draw(2) ? 10 : 256));
    count = frame_of(message, 2 + data_bytes, frame);
    feed(frame, count);
    REQUIRE((sent_count > 0) == (data_bytes <= LINK_MAX_DATA));
    REQUIRE(memcmp(shown, state.active, PATTERN_BYTES) == 0);

    const int latches_before = latch_count;
    feed(frame, count);
    frame[2 + draw((uint32_t)count - 3)] ^= (uint8_t)(1u << draw(8));
    feed(frame, count);
    REQUIRE(latch_count == latches_before);
}

int main(int argc, char **argv) {
    FILE *file = argc == 2 ? fopen(argv[1], "r") : NULL;
    REQUIRE(file != NULL);
    const int checks = run_vectors(file);
    fclose(file);
    REQUIRE(checks > 0);
    REQUIRE(link_crc((const uint8_t *)"123456789", 9) == 0x29B1);
    latch_count = 0;
    for (position = 0; position < FUZZ_CASES; position++) fuzz_once();
    REQUIRE(latch_count > 100);
    printf("link.c: %d vector checks and %d fuzz cases hold\n", checks, FUZZ_CASES);
    return 0;
}
