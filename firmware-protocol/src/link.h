/* The board's side of the link protocol (../README.md). Portable C99, no heap. Call it from one context, not from interrupts. */
#ifndef LINK_H
#define LINK_H

#include <stdbool.h>
#include <stdint.h>

/* The most data bytes in a frame: 32 to 1024. */
#ifndef LINK_MAX_DATA
#define LINK_MAX_DATA 64
#endif

#define LINK_PATTERN_BYTES(rows, columns, bits) (((uint32_t)(rows) * (columns) * (bits) + 7) / 8)

/* What link_init needs: the staged pattern, the active one and the table. */
#define LINK_MEMORY_BYTES(rows, columns, bits, slots) (LINK_PATTERN_BYTES(rows, columns, bits) * (2 + (slots)))

/* A reply is the longer message: sequence, command, status, data and CRC. */
#define LINK_MAX_MESSAGE (LINK_MAX_DATA + 5)

typedef struct {
    uint16_t rows, columns;
    uint8_t bits;
    uint32_t settling_us;
    uint16_t slots;
    bool has_trigger;
    uint32_t serial;
    uint8_t firmware_major, firmware_minor;
    /* Sends one byte to the host. */
    void (*send)(uint8_t byte);
    /* Makes all elements take this pattern at once. */
    void (*latch)(const uint8_t *pattern, uint16_t byte_count);
} link_board;

enum { LINK_OK, LINK_UNKNOWN_COMMAND, LINK_BAD_ARGUMENT, LINK_BAD_CHECKSUM, LINK_RESTARTED };

/* Commands that a port may leave out, such as those of scan.h. */
typedef struct link_extension {
    uint8_t features;
    /* Adds to HELLO's reply. */
    void (*describe)(struct link_extension *self);
    /* Gets the commands that link.c does not know, and returns a status. */
    uint8_t (*execute)(struct link_extension *self, uint8_t command, const uint8_t *data, uint16_t length);
    /* The staged or the active pattern is about to change. */
    void (*stop)(struct link_extension *self);
} link_extension;

typedef struct {
    const link_board *board;
    link_extension *extension;
    uint8_t *staged, *active, *table;
    uint16_t pattern_bytes;

    uint8_t request[LINK_MAX_MESSAGE - 1];
    uint16_t request_length;
    uint8_t block_left;
    bool zero_follows, overflowed;

    uint8_t reply[LINK_MAX_MESSAGE];
    uint16_t reply_length, answered_crc;

    bool greeted, trigger_enabled;
    uint16_t sequence_length, next_slot;
    uint32_t step_count;
} link_state;

/* Call at boot; it latches all zeros. The board and LINK_MEMORY_BYTES of memory must outlive the state. */
void link_init(link_state *link, const link_board *board, uint8_t *memory);

/* Call with each byte from the host. */
void link_receive(link_state *link, uint8_t byte);

/* Call once for each rising edge of the trigger pin. */
void link_trigger(link_state *link);

uint16_t link_crc(const uint8_t *bytes, uint16_t count);

/* For extensions: read a number from a request, and add one to the reply. */
uint16_t link_get16(const uint8_t *bytes);
void link_put(link_state *link, uint32_t value, uint8_t byte_count);

#endif
