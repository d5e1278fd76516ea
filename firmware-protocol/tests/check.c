/* Runs the test vectors through link.c and scan.c, and then fuzzes them. Built with sanitizers. Usage: check VECTORS... */
#include "scan.h"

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
enum { SCAN = 9, SCAN_BYTES = 27, SCAN_CASES = 30000, SHORTEST_DWELL_US = 300 };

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

static uint8_t loaded[PATTERN_BYTES], scan_memory[SCAN_MEMORY_BYTES(ROWS, COLUMNS, BITS)];
/* It wraps during the first scan. */
static uint32_t clock_us = UINT32_MAX - 7000;
static scan_state scan;

static uint32_t now_us(void) { return clock_us; }

static void load(const uint8_t *pattern, uint16_t byte_count) { memcpy(loaded, pattern, byte_count); }

static void strobe(void) { latch(loaded, PATTERN_BYTES); }

static const scan_port port = {SHORTEST_DWELL_US, now_us, load, strobe};

static void boot(bool can_scan) {
    link_init(&state, &board, memory);
    memset(&scan, 0, sizeof scan);
    if (can_scan) scan_init(&scan, &state, &port, scan_memory);
}

static void let_pass(uint32_t time_us) {
    while (time_us--) {
        clock_us++;
        scan_poll(&scan);
    }
}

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
        if (line[0] == '!' || line[0] == '*') boot(line[0] == '*');
        if (line[0] == '+') let_pass((uint32_t)atol(line + 1));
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
    message[1] = (uint8_t)draw(12);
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

/* A SCAN with small numbers, at times one wild byte, and a clock that jumps. Returns whether the board took it. */
static bool fuzz_scan(void) {
    uint8_t message[LONGEST_FRAME] = {(uint8_t)position, SCAN}, frame[LONGEST_FRAME], *data = message + 2;
    data[0] = (uint8_t)draw(5);
    data[2] = (uint8_t)draw(7);
    data[4] = (uint8_t)draw(5);
    data[5] = (uint8_t)draw(5);
    data[6] = (uint8_t)draw(4);
    data[8] = (uint8_t)draw(draw(2) ? 4 : 22);
    data[10] = (uint8_t)draw(5);
    data[12] = (uint8_t)draw(34);
    data[13] = (uint8_t)draw(256);
    data[22] = 2;
    const uint16_t crc = link_crc(state.staged, PATTERN_BYTES);
    data[25] = (uint8_t)crc;
    data[26] = (uint8_t)(crc >> 8);
    if (draw(2)) data[draw(SCAN_BYTES)] = (uint8_t)draw(256);
    feed(frame, frame_of(message, 2 + SCAN_BYTES, frame));
    if (!scan.is_running) return false;

    const int latches_before = latch_count;
    const uint32_t lateness_us = draw(200);
    do clock_us = scan.due_us + (scan.steps_done == 1 ? lateness_us : 0);
    while (scan_poll(&scan));
    REQUIRE(latch_count - latches_before == scan.step_count && scan.next_row == scan.end_row);
    REQUIRE(scan.worst_lateness_us == lateness_us);
    REQUIRE(memcmp(shown, state.staged, PATTERN_BYTES) == 0 && memcmp(shown, state.active, PATTERN_BYTES) == 0);
    return true;
}

int main(int argc, char **argv) {
    int checks = 0, scans = 0;
    for (int i = 1; i < argc; i++) {
        FILE *file = fopen(argv[i], "r");
        REQUIRE(file != NULL);
        checks += run_vectors(file);
        fclose(file);
    }
    REQUIRE(checks > 0);
    REQUIRE(link_crc((const uint8_t *)"123456789", 9) == 0x29B1);
    boot(true);
    latch_count = 0;
    for (position = 0; position < FUZZ_CASES; position++) fuzz_once();
    REQUIRE(latch_count > 100);
    for (position = 0; position < SCAN_CASES; position++) scans += fuzz_scan();
    REQUIRE(scans > 1000);
    printf("link.c and scan.c: %d vector checks and %d fuzz cases hold\n", checks, FUZZ_CASES + SCAN_CASES);
    return 0;
}
