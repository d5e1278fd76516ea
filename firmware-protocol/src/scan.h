/* Lets a link board scan: step through Hadamard patterns on its own clock (../README.md). Optional; link.c works without it. */
#ifndef SCAN_H
#define SCAN_H

#include "link.h"

/* Up to 4096 groups, the design's prime is less than 64 above their count. */
#define SCAN_RESIDUE_BYTES(rows, columns) (((uint32_t)(rows) * (columns) + 64 + 7) / 8)

/* What scan_init needs: the row being made, the contrast pattern, and a bit for each number below the prime. */
#define SCAN_MEMORY_BYTES(rows, columns, bits) (2 * LINK_PATTERN_BYTES(rows, columns, bits) + SCAN_RESIDUE_BYTES(rows, columns))

typedef struct {
    /* No less than the longest call of scan_poll, which makes a row and loads it. */
    uint32_t shortest_dwell_us;
    /* A clock that may wrap, and need only be right while a scan runs. */
    uint32_t (*now_us)(void);
    /* The slow half of latching: gets a pattern ready while the elements keep the last. The bytes stay until the strobe. */
    void (*load)(const uint8_t *pattern, uint16_t byte_count);
    /* The quick half: all elements take the loaded pattern. */
    void (*strobe)(void);
} scan_port;

typedef struct {
    /* First, so that a pointer to it is a pointer to the whole. */
    link_extension extension;
    link_state *link;
    const scan_port *port;
    uint8_t *row_pattern, *contrast, *residues;

    uint16_t group_rows, group_columns, prime, rows_per_reference, step_count;
    uint8_t plus, minus;
    uint32_t dwell_us;

    bool is_running;
    uint8_t lead_in_left;
    uint16_t next_row, end_row, rows_until_reference, steps_done;
    uint32_t lead_in_code, due_us, worst_lateness_us;
    const uint8_t *loaded;
} scan_state;

/* Call after each link_init. The port and SCAN_MEMORY_BYTES of memory must outlive the state. */
void scan_init(scan_state *scan, link_state *link, const scan_port *port, uint8_t *memory);

/* Call from the main loop. While it returns true a scan runs, and the steps are as punctual as the calls are frequent. */
bool scan_poll(scan_state *scan);

#endif
