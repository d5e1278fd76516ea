/* A link board on an ATmega328P at 16 MHz with a chain of 74HC595 shift registers. The wiring is in README.md. */
#include "scan.h"

#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>

#define BAUD 115200
#define BAUD_TOL 3
#include <util/setbaud.h>

#define OUTPUTS_OFF _BV(PB1)
#define LATCH_CLOCK _BV(PB2)
#define SERIAL_DATA _BV(PB3)
#define SHIFT_CLOCK _BV(PB5)

/* A power of two that holds a whole frame, which may arrive while a pattern is being shifted out. */
#define INBOX_BYTES 128

static volatile uint8_t inbox[INBOX_BYTES], inbox_written, inbox_read, edges_seen;

ISR(USART_RX_vect) { inbox[inbox_written++ % INBOX_BYTES] = UDR0; }

ISR(INT0_vect) { edges_seen++; }

static void send(uint8_t byte) {
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = byte;
}

/* The last bit goes in first, so the first element ends on the first register's QA. Outputs change only at the latch pulse. */
static void load(const uint8_t *pattern, uint16_t byte_count) {
    const uint8_t data_low = PORTB & (uint8_t)~SERIAL_DATA;
    while (byte_count--) {
        uint8_t byte = pattern[byte_count];
        for (uint8_t bits_left = 8; bits_left > 0; bits_left--, byte >>= 1) {
            const uint8_t pins = byte & 1 ? data_low | SERIAL_DATA : data_low;
            PORTB = pins;
            PORTB = pins | SHIFT_CLOCK;
        }
    }
    PORTB = data_low;
}

static void strobe(void) {
    PORTB |= LATCH_CLOCK;
    PORTB &= (uint8_t)~LATCH_CLOCK;
}

static void latch(const uint8_t *pattern, uint16_t byte_count) {
    load(pattern, byte_count);
    strobe();
}

/* Timer 1 counts half microseconds and wraps after 32 ms. A scan reads it more often than that. */
static uint32_t now_us(void) {
    static uint32_t total_us;
    static uint16_t counted_ticks;
    const uint16_t elapsed_us = (uint16_t)(TCNT1 - counted_ticks) / 2;
    counted_ticks += 2 * elapsed_us;
    return total_us += elapsed_us;
}

static const link_board board = {.rows = ROWS, .columns = COLUMNS, .bits = BITS, .settling_us = SETTLING_US, .slots = SLOTS,
                                 .has_trigger = true, .serial = SERIAL, .firmware_major = 1, .firmware_minor = 1,
                                 .send = send, .latch = latch};
static uint8_t memory[LINK_MEMORY_BYTES(ROWS, COLUMNS, BITS, SLOTS)];
static link_state state;

/* More would leave too little of the 2 KiB of RAM for the stack. Past it the table fails to compile, and scans are left out. */
#define PATTERN_RAM_BYTES 1400
#define SCAN_BYTES SCAN_MEMORY_BYTES(ROWS, COLUMNS, BITS)
#define CAN_SCAN (sizeof memory + SCAN_BYTES <= PATTERN_RAM_BYTES)
typedef char patterns_fit_in_ram[sizeof memory <= PATTERN_RAM_BYTES ? 1 : -1];

/* The cycles that a step takes for each line, element and bit, as counted in simavr, with a margin. */
#define STEP_CYCLES (1400 + 110ul * ROWS + (42ul + 25 * BITS) * ROWS * COLUMNS)

static const scan_port port = {
    .shortest_dwell_us = STEP_CYCLES / (F_CPU / 1000000), .now_us = now_us, .load = load, .strobe = strobe};
static uint8_t scan_memory[CAN_SCAN ? SCAN_BYTES : 1];
static scan_state scan;

int main(void) {
    PORTB = OUTPUTS_OFF;
    DDRB = OUTPUTS_OFF | LATCH_CLOCK | SERIAL_DATA | SHIFT_CLOCK;
    link_init(&state, &board, memory);
    if (CAN_SCAN) scan_init(&scan, &state, &port, scan_memory);
    PORTB &= (uint8_t)~OUTPUTS_OFF;

    UCSR0A = USE_2X ? _BV(U2X0) : 0;
    UBRR0 = UBRR_VALUE;
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);
    EICRA = _BV(ISC01) | _BV(ISC00);
    EIMSK = _BV(INT0);
    TCCR1B = _BV(CS11);
    sleep_enable();

    for (uint8_t edges_handled = 0;;) {
        const bool is_scanning = scan_poll(&scan);
        cli();
        const bool is_idle = !is_scanning && edges_handled == edges_seen && inbox_read == inbox_written;
        /* The instruction after sei always runs first, so no interrupt slips in before the sleep. */
        if (is_idle) __asm__ volatile("sei\n\tsleep" ::: "memory");
        sei();
        for (; edges_handled != edges_seen; edges_handled++) link_trigger(&state);
        if (inbox_read != inbox_written) link_receive(&state, inbox[inbox_read++ % INBOX_BYTES]);
    }
}
