#include "scan.h"

#include <string.h>

enum { SCAN = 9, SCAN_STATUS, SCAN_FEATURE = 2, SCAN_REQUEST_BYTES = 27, LONGEST_LEAD_IN = 32 };

#define LONGEST_DELAY_US 10000000ul
#define LONGEST_DWELL_US 1000000ul

static uint32_t get32(const uint8_t *bytes) { return link_get16(bytes) | (uint32_t)link_get16(bytes + 2) << 16; }

static uint16_t divide_up(uint16_t count, uint16_t size) { return (uint16_t)((count - 1u) / size + 1u); }

static bool is_odd_prime(uint16_t number) {
    for (uint16_t divisor = 3; divisor * divisor <= number; divisor += 2) {
        if (number % divisor == 0) return false;
    }
    return true;
}

static uint16_t paley_prime(uint16_t group_count) {
    uint16_t prime = group_count | 3;
    while (!is_odd_prime(prime)) prime += 4;
    return prime;
}

/* Each square is the last plus the next odd number, which spares a small chip the division. */
static void mark_residues(const scan_state *scan) {
    memset(scan->residues, 0, divide_up(scan->prime, 8));
    for (uint16_t odd = 1, square = 0; odd < scan->prime; odd += 2) {
        square += odd;
        if (square >= scan->prime) square -= scan->prime;
        scan->residues[square / 8] |= (uint8_t)(1u << square % 8);
    }
}

static void make_contrast(const scan_state *scan) {
    const link_board *board = scan->link->board;
    const uint16_t bit_count = (uint16_t)(board->rows * board->columns * board->bits);
    memset(scan->contrast, 0, scan->link->pattern_bytes);
    for (uint16_t start = 0; start < bit_count; start += board->bits) {
        uint8_t state = 0;
        for (uint16_t at = start; at < start + board->bits; at++) {
            state = (uint8_t)(state << 1 | (scan->link->staged[at / 8] >> (7 - at % 8) & 1));
        }
        state = state == scan->plus ? scan->minus : scan->plus;
        for (uint16_t at = start + board->bits; at-- > start; state >>= 1) {
            scan->contrast[at / 8] |= (uint8_t)((state & 1) << (7 - at % 8));
        }
    }
}

/* This sets the shortest dwell, so it walks with counters and masks: a small chip divides and shifts slowly. */
static void make_row(const scan_state *scan, uint16_t row) {
    const link_board *board = scan->link->board;
    const uint8_t top_bit = (uint8_t)(1u << (board->bits - 1));
    const uint8_t if_residue = scan->plus, otherwise = row == 0 ? scan->plus : scan->minus;
    const uint16_t prime = scan->prime, group_columns = scan->group_columns;
    uint8_t *out = scan->row_pattern, byte = 0, free_bits = 8;

    /* Group g takes its sign from (g - row + 1) mod prime. */
    uint16_t leftmost_index = row <= 1 ? 0 : (uint16_t)(prime + 1 - row);
    uint16_t lines_left_in_group = scan->group_rows;
    for (uint16_t lines_left = board->rows; lines_left > 0; lines_left--) {
        uint16_t until_wrap = prime - leftmost_index, columns_left_in_group = group_columns;
        const uint8_t *residues = scan->residues + leftmost_index / 8;
        uint8_t residue_mask = (uint8_t)(1u << leftmost_index % 8);
        for (uint16_t columns_left = board->columns; columns_left > 0; columns_left--) {
            if (columns_left_in_group-- == 0) {
                columns_left_in_group = group_columns - 1;
                residue_mask = (uint8_t)(residue_mask << 1);
                if (--until_wrap == 0) {
                    until_wrap = prime;
                    residues = scan->residues;
                    residue_mask = 1;
                } else if (residue_mask == 0) {
                    residues++;
                    residue_mask = 1;
                }
            }
            const uint8_t state = *residues & residue_mask ? if_residue : otherwise;
            uint8_t state_mask = top_bit;
            do {
                byte = (uint8_t)(byte << 1);
                if (state & state_mask) byte |= 1;
                if (--free_bits == 0) {
                    *out++ = byte;
                    free_bits = 8;
                }
            } while (state_mask >>= 1);
        }
        if (--lines_left_in_group == 0) {
            lines_left_in_group = scan->group_rows;
            leftmost_index = until_wrap == 1 ? 0 : (uint16_t)(prime - until_wrap + 1);
        }
    }
    if (free_bits < 8) *out = (uint8_t)(byte << free_bits);
}

static const uint8_t *next_pattern(scan_state *scan) {
    const uint8_t *reference = scan->link->staged;
    if (scan->lead_in_left > 0) {
        const bool shows_contrast = scan->lead_in_code & 1;
        scan->lead_in_code >>= 1;
        scan->lead_in_left--;
        return shows_contrast ? scan->contrast : reference;
    }
    if (scan->rows_until_reference == 0 || scan->next_row == scan->end_row) {
        scan->rows_until_reference = scan->rows_per_reference;
        return reference;
    }
    scan->rows_until_reference--;
    make_row(scan, scan->next_row++);
    return scan->row_pattern;
}

static uint8_t start(scan_state *scan, const uint8_t *data) {
    link_state *link = scan->link;
    const link_board *board = link->board;
    const uint16_t group_rows = link_get16(data), group_columns = link_get16(data + 2);
    const uint8_t plus = data[4], minus = data[5];
    const uint16_t first_row = link_get16(data + 6), row_count = link_get16(data + 8);
    const uint16_t rows_per_reference = link_get16(data + 10);
    const uint8_t lead_in_steps = data[12];
    const uint32_t delay_us = get32(data + 17), dwell_us = get32(data + 21);
    if (group_rows == 0 || group_columns == 0 || rows_per_reference == 0 || row_count == 0) return LINK_BAD_ARGUMENT;
    if ((plus | minus) >> board->bits || lead_in_steps > LONGEST_LEAD_IN || delay_us > LONGEST_DELAY_US) return LINK_BAD_ARGUMENT;
    if (dwell_us < scan->port->shortest_dwell_us || dwell_us > LONGEST_DWELL_US) return LINK_BAD_ARGUMENT;
    const uint16_t prime = paley_prime((uint16_t)(divide_up(board->rows, group_rows) * divide_up(board->columns, group_columns)));
    if ((uint32_t)first_row + row_count > prime + 1u) return LINK_BAD_ARGUMENT;
    if (link_get16(data + 25) != link_crc(link->staged, link->pattern_bytes)) return LINK_BAD_CHECKSUM;

    scan->group_rows = group_rows;
    scan->group_columns = group_columns;
    scan->prime = prime;
    scan->rows_per_reference = rows_per_reference;
    scan->step_count = (uint16_t)(lead_in_steps + 1 + row_count + divide_up(row_count, rows_per_reference));
    scan->plus = plus;
    scan->minus = minus;
    scan->dwell_us = dwell_us;
    mark_residues(scan);
    make_contrast(scan);

    scan->lead_in_left = lead_in_steps;
    scan->lead_in_code = get32(data + 13);
    scan->next_row = first_row;
    scan->end_row = (uint16_t)(first_row + row_count);
    scan->rows_until_reference = 0;
    scan->steps_done = 0;
    scan->worst_lateness_us = 0;
    scan->loaded = NULL;
    scan->is_running = true;
    scan->due_us = scan->port->now_us() + delay_us;
    link_put(link, scan->step_count, 2);
    return LINK_OK;
}

static uint8_t execute(link_extension *extension, uint8_t command, const uint8_t *data, uint16_t length) {
    scan_state *scan = (scan_state *)extension;
    switch (command) {
    case SCAN:
        return length == SCAN_REQUEST_BYTES ? start(scan, data) : LINK_BAD_ARGUMENT;
    case SCAN_STATUS:
        if (length != 0) return LINK_BAD_ARGUMENT;
        link_put(scan->link, scan->is_running, 1);
        link_put(scan->link, scan->steps_done, 2);
        link_put(scan->link, scan->worst_lateness_us, 4);
        return LINK_OK;
    default:
        return LINK_UNKNOWN_COMMAND;
    }
}

static void describe(link_extension *extension) {
    const scan_state *scan = (scan_state *)extension;
    link_put(scan->link, scan->port->shortest_dwell_us, 4);
}

static void stop(link_extension *extension) { ((scan_state *)extension)->is_running = false; }

bool scan_poll(scan_state *scan) {
    if (!scan->is_running) return false;
    link_state *link = scan->link;
    if (scan->loaded == NULL) {
        scan->loaded = next_pattern(scan);
        scan->port->load(scan->loaded, link->pattern_bytes);
    }

    /* Before the step is due, the difference wraps into the upper half. */
    const uint32_t lateness_us = scan->port->now_us() - scan->due_us;
    if (lateness_us > UINT32_MAX / 2) return true;
    scan->port->strobe();
    memcpy(link->active, scan->loaded, link->pattern_bytes);
    scan->loaded = NULL;
    if (lateness_us > scan->worst_lateness_us) scan->worst_lateness_us = lateness_us;
    scan->due_us += scan->dwell_us;
    scan->is_running = ++scan->steps_done < scan->step_count;
    return scan->is_running;
}

void scan_init(scan_state *scan, link_state *link, const scan_port *port, uint8_t *memory) {
    memset(scan, 0, sizeof *scan);
    scan->extension = (link_extension){.features = SCAN_FEATURE, .describe = describe, .execute = execute, .stop = stop};
    scan->link = link;
    scan->port = port;
    scan->row_pattern = memory;
    scan->contrast = scan->row_pattern + link->pattern_bytes;
    scan->residues = scan->contrast + link->pattern_bytes;
    link->extension = &scan->extension;
}
