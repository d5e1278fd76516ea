#include "link.h"

#include <string.h>

enum { VERSION = 1, REPLY_BIT = 0x80, FULL_BLOCK = 0xFF, REQUEST_HEADER = 2, REPLY_HEADER = 3, CRC_BYTES = 2 };
enum { HELLO = 1, WRITE, LATCH, READ, STORE, SEQUENCE, STEP, STATUS };

uint16_t link_crc(const uint8_t *bytes, uint16_t count) {
    uint16_t crc = 0xFFFF;
    while (count--) {
        crc ^= (uint16_t)((uint16_t)*bytes++ << 8);
        for (uint8_t bit = 0; bit < 8; bit++) crc = (uint16_t)((crc << 1) ^ (crc & 0x8000u ? 0x1021u : 0u));
    }
    return crc;
}

uint16_t link_get16(const uint8_t *bytes) { return (uint16_t)(bytes[0] | (uint16_t)bytes[1] << 8); }

void link_put(link_state *link, uint32_t value, uint8_t byte_count) {
    for (; byte_count--; value >>= 8) link->reply[link->reply_length++] = (uint8_t)value;
}

static void stop_extension(link_state *link) {
    if (link->extension) link->extension->stop(link->extension);
}

static void show(link_state *link, const uint8_t *pattern) {
    stop_extension(link);
    memcpy(link->active, pattern, link->pattern_bytes);
    link->board->latch(link->active, link->pattern_bytes);
}

static uint8_t *slot_at(const link_state *link, uint16_t slot) { return link->table + (size_t)slot * link->pattern_bytes; }

static void step(link_state *link) {
    show(link, slot_at(link, link->next_slot));
    link->next_slot = (uint16_t)((link->next_slot + 1u) % link->sequence_length);
    link->step_count++;
}

static void describe(link_state *link) {
    const link_board *board = link->board;
    link_put(link, VERSION, 1);
    link_put(link, board->rows, 2);
    link_put(link, board->columns, 2);
    link_put(link, board->bits, 1);
    link_put(link, board->settling_us, 4);
    link_put(link, LINK_MAX_DATA, 2);
    link_put(link, board->slots, 2);
    link_put(link, board->has_trigger | (link->extension ? link->extension->features : 0), 1);
    link_put(link, board->serial, 4);
    link_put(link, board->firmware_major, 1);
    link_put(link, board->firmware_minor, 1);
    if (link->extension) link->extension->describe(link->extension);
}

static bool fits(const link_state *link, uint16_t offset, uint16_t count) { return (uint32_t)offset + count <= link->pattern_bytes; }

static uint8_t execute(link_state *link, uint8_t command, const uint8_t *data, uint16_t length) {
    const uint16_t first = length >= 2 ? link_get16(data) : 0, second = length >= 4 ? link_get16(data + 2) : 0;
    if (command != HELLO && !link->greeted) return LINK_RESTARTED;
    switch (command) {
    case HELLO:
        link->greeted = true;
        describe(link);
        return LINK_OK;
    case WRITE:
        if (length <= 2 || !fits(link, first, (uint16_t)(length - 2))) return LINK_BAD_ARGUMENT;
        stop_extension(link);
        memcpy(link->staged + first, data + 2, length - 2u);
        return LINK_OK;
    case LATCH:
        if (length != 2) return LINK_BAD_ARGUMENT;
        if (first != link_crc(link->staged, link->pattern_bytes)) return LINK_BAD_CHECKSUM;
        show(link, link->staged);
        return LINK_OK;
    case READ:
        if (length != 4 || second > LINK_MAX_DATA || !fits(link, first, second)) return LINK_BAD_ARGUMENT;
        for (uint16_t i = 0; i < second; i++) link_put(link, link->active[first + i], 1);
        return LINK_OK;
    case STORE:
        if (length != 4 || first >= link->board->slots) return LINK_BAD_ARGUMENT;
        if (second != link_crc(link->staged, link->pattern_bytes)) return LINK_BAD_CHECKSUM;
        memcpy(slot_at(link, first), link->staged, link->pattern_bytes);
        return LINK_OK;
    case SEQUENCE:
        if (length != 3 || first > link->board->slots || data[2] > link->board->has_trigger) return LINK_BAD_ARGUMENT;
        link->sequence_length = first;
        link->trigger_enabled = data[2];
        link->next_slot = 0;
        link->step_count = 0;
        return LINK_OK;
    case STEP:
        if (length != 0 || link->sequence_length == 0) return LINK_BAD_ARGUMENT;
        link_put(link, link->next_slot, 2);
        step(link);
        return LINK_OK;
    case STATUS:
        if (length != 0) return LINK_BAD_ARGUMENT;
        link_put(link, link_crc(link->active, link->pattern_bytes), 2);
        link_put(link, link->next_slot, 2);
        link_put(link, link->step_count, 4);
        return LINK_OK;
    default:
        return link->extension ? link->extension->execute(link->extension, command, data, length) : LINK_UNKNOWN_COMMAND;
    }
}

/* Stuffs on the way out, so that no second buffer is needed. */
static void send_reply(const link_state *link) {
    void (*const send)(uint8_t) = link->board->send;
    send(0);
    for (uint16_t start = 0; start <= link->reply_length;) {
        uint16_t run = 0;
        while (run < FULL_BLOCK - 1 && start + run < link->reply_length && link->reply[start + run] != 0) run++;
        send((uint8_t)(run + 1));
        for (uint16_t i = 0; i < run; i++) send(link->reply[start + i]);
        start = (uint16_t)(start + run + (run < FULL_BLOCK - 1));
    }
    send(0);
}

static void answer(link_state *link) {
    const uint16_t length = (uint16_t)(link->request_length - CRC_BYTES), crc = link_get16(link->request + length);
    const uint8_t sequence = link->request[0], command = link->request[1];
    if (crc != link_crc(link->request, length) || command & REPLY_BIT) return;

    const bool is_repeat = link->reply_length > 0 && link->reply[0] == sequence && link->reply[1] == (command | REPLY_BIT) &&
                           link->answered_crc == crc;
    if (!is_repeat || command == HELLO) {
        link->reply[0] = sequence;
        link->reply[1] = command | REPLY_BIT;
        link->reply_length = REPLY_HEADER;
        link->reply[2] = execute(link, command, link->request + REQUEST_HEADER, (uint16_t)(length - REQUEST_HEADER));
        link_put(link, link_crc(link->reply, link->reply_length), CRC_BYTES);
        link->answered_crc = crc;
    }
    send_reply(link);
}

static void append(link_state *link, uint8_t byte) {
    if (link->request_length < sizeof link->request) link->request[link->request_length++] = byte;
    else link->overflowed = true;
}

void link_receive(link_state *link, uint8_t byte) {
    if (byte == 0) {
        if (!link->overflowed && link->block_left == 0 && link->request_length >= REQUEST_HEADER + CRC_BYTES) answer(link);
        link->request_length = link->block_left = 0;
        link->zero_follows = link->overflowed = false;
    } else if (link->block_left > 0) {
        append(link, byte);
        link->block_left--;
    } else {
        if (link->zero_follows) append(link, 0);
        link->zero_follows = byte != FULL_BLOCK;
        link->block_left = (uint8_t)(byte - 1);
    }
}

void link_trigger(link_state *link) {
    if (link->trigger_enabled && link->sequence_length > 0) step(link);
}

void link_init(link_state *link, const link_board *board, uint8_t *memory) {
    memset(link, 0, sizeof *link);
    memset(memory, 0, LINK_MEMORY_BYTES(board->rows, board->columns, board->bits, board->slots));
    link->board = board;
    link->pattern_bytes = (uint16_t)LINK_PATTERN_BYTES(board->rows, board->columns, board->bits);
    link->staged = memory;
    link->active = link->staged + link->pattern_bytes;
    link->table = link->active + link->pattern_bytes;
    show(link, link->staged);
}
