/* A link board on an ATmega328P at 16 MHz with a chain of 74HC595 shift registers. The wiring is in README.md. */
#include "link.h"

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

static void pulse(uint8_t pin) {
    PORTB |= pin;
    PORTB &= (uint8_t)~pin;
}

/* The last bit goes in first, so the first element ends on the first register's QA. Outputs change only at the latch pulse. */
static void latch(const uint8_t *pattern, uint16_t byte_count) {
    while (byte_count--) {
        for (uint8_t mask = 1; mask != 0; mask = (uint8_t)(mask << 1)) {
            if (pattern[byte_count] & mask) PORTB |= SERIAL_DATA;
            else PORTB &= (uint8_t)~SERIAL_DATA;
            pulse(SHIFT_CLOCK);
        }
    }
    pulse(LATCH_CLOCK);
}

static const link_board board = {.rows = ROWS, .columns = COLUMNS, .bits = BITS, .settling_us = SETTLING_US, .slots = SLOTS,
                                 .has_trigger = true, .serial = SERIAL, .firmware_major = 1, .firmware_minor = 0,
                                 .send = send, .latch = latch};
static uint8_t memory[LINK_MEMORY_BYTES(ROWS, COLUMNS, BITS, SLOTS)];
static link_state state;

/* Fails to compile when the patterns would leave too little of the 2 KiB of RAM for the stack. */
typedef char patterns_fit_in_ram[sizeof memory <= 1400 ? 1 : -1];

int main(void) {
    PORTB = OUTPUTS_OFF;
    DDRB = OUTPUTS_OFF | LATCH_CLOCK | SERIAL_DATA | SHIFT_CLOCK;
    link_init(&state, &board, memory);
    PORTB &= (uint8_t)~OUTPUTS_OFF;

    UCSR0A = USE_2X ? _BV(U2X0) : 0;
    UBRR0 = UBRR_VALUE;
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);
    EICRA = _BV(ISC01) | _BV(ISC00);
    EIMSK = _BV(INT0);
    sleep_enable();

    for (uint8_t edges_handled = 0;;) {
        cli();
        const bool is_idle = edges_handled == edges_seen && inbox_read == inbox_written;
        /* The instruction after sei always runs first, so no interrupt slips in before the sleep. */
        if (is_idle) __asm__ volatile("sei\n\tsleep" ::: "memory");
        sei();
        for (; edges_handled != edges_seen; edges_handled++) link_trigger(&state);
        if (inbox_read != inbox_written) link_receive(&state, inbox[inbox_read++ % INBOX_BYTES]);
    }
}
