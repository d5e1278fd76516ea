/*
 * Runs the ATmega328P firmware in simavr, behind a pseudo-terminal, with a model of the shift registers on its pins.
 * Prints the terminal's path, and then the registers' outputs in hex at each latch pulse.
 * After 'c' on stdin, each such line ends with the chip's cycle count.
 * On stdin, 't' pulses the trigger pin and 'r' resets the chip. Usage: simulated_board FIRMWARE.elf REGISTER_COUNT
 */
#define _GNU_SOURCE
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

#include <fcntl.h>
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

enum { OUTPUTS_OFF = 1, LATCH_CLOCK = 2, SERIAL_DATA = 3, SHIFT_CLOCK = 5, TRIGGER = 2, MOST_REGISTERS = 512 };
/* A little longer than a byte takes at 115200 baud and 16 MHz. */
enum { CYCLES_PER_BYTE = 1600, BYTE_TIMES_PER_MS = 10, BUSY_BYTE_TIMES = 200 };

static uint8_t stages[8 * MOST_REGISTERS];
static bool pins[8], prints_cycles;
static int register_count, terminal, quiet_byte_times;

static void on_pin(avr_irq_t *irq, uint32_t level, void *avr) {
    const bool rises = level && !pins[irq->irq];
    pins[irq->irq] = level;
    quiet_byte_times = 0;
    if (rises && irq->irq == SHIFT_CLOCK) {
        memmove(stages + 1, stages, sizeof stages - 1);
        stages[0] = pins[SERIAL_DATA];
    } else if (rises && irq->irq == LATCH_CLOCK) {
        for (const uint8_t *stage = stages; stage < stages + 8 * register_count; stage += 4) {
            printf("%X", stage[0] << 3 | stage[1] << 2 | stage[2] << 1 | stage[3]);
        }
        if (prints_cycles) printf(" %llu", (unsigned long long)((avr_t *)avr)->cycle);
        printf(pins[OUTPUTS_OFF] ? " off\n" : "\n");
    }
}

static void on_sent(avr_irq_t *irq, uint32_t value, void *unused) {
    (void)irq;
    (void)unused;
    const uint8_t byte = (uint8_t)value;
    quiet_byte_times = 0;
    if (write(terminal, &byte, 1) != 1) exit(1);
}

static void skip_sleep(avr_t *avr, avr_cycle_count_t cycles) {
    (void)avr;
    (void)cycles;
}

static void skip_log(avr_t *avr, const int level, const char *format, va_list arguments) {
    (void)avr;
    if (level == LOG_ERROR) vfprintf(stderr, format, arguments);
}

static void run_for_a_byte(avr_t *avr) {
    /* Without this simavr echoes the UART on stdout, and sleeps while the firmware polls it. */
    uint32_t flags = 0;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    for (const avr_cycle_count_t end = avr->cycle + CYCLES_PER_BYTE; avr->cycle < end;) {
        if (avr_run(avr) == cpu_Crashed) exit(1);
    }
    /* A chip that waits for a scan's next step is quiet, but awake. */
    quiet_byte_times = avr->state == cpu_Sleeping ? quiet_byte_times + 1 : 0;
    /* In the tests' virtual time, where computing takes none, this keeps the chip from running ahead of the host. */
    static unsigned byte_times;
    if (++byte_times % BYTE_TIMES_PER_MS == 0) nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL);
}

int main(int argc, char **argv) {
    static elf_firmware_t firmware;
    avr_global_logger_set(skip_log);
    register_count = argc == 3 ? atoi(argv[2]) : 0;
    if (register_count < 1 || register_count > MOST_REGISTERS || elf_read_firmware(argv[1], &firmware) != 0) return 2;
    avr_t *avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    firmware.frequency = 16000000;
    avr_load_firmware(avr, &firmware);
    avr->sleep = skip_sleep;
    for (int pin = OUTPUTS_OFF; pin <= SHIFT_CLOCK; pin++) {
        avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), pin), on_pin, avr);
    }
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_sent, NULL);
    avr_irq_t *trigger = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('D'), TRIGGER);

    struct termios raw;
    terminal = posix_openpt(O_RDWR | O_NOCTTY);
    if (terminal < 0 || grantpt(terminal) || unlockpt(terminal)) return 1;
    const int far_end = open(ptsname(terminal), O_RDWR | O_NOCTTY);
    tcgetattr(far_end, &raw);
    cfmakeraw(&raw);
    tcsetattr(far_end, TCSANOW, &raw);
    setvbuf(stdout, NULL, _IOLBF, 0);
    printf("%s\n", ptsname(terminal));

    for (struct pollfd inputs[] = {{terminal, POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}};; run_for_a_byte(avr)) {
        uint8_t byte;
        if (poll(inputs, 2, quiet_byte_times < BUSY_BYTE_TIMES ? 0 : -1) <= 0) continue;
        quiet_byte_times = 0;
        if (inputs[1].revents) {
            if (read(STDIN_FILENO, &byte, 1) != 1) return 0;
            prints_cycles |= byte == 'c';
            if (byte == 'r') avr_reset(avr);
            if (byte != 't') continue;
            avr_raise_irq(trigger, 1);
            run_for_a_byte(avr);
            avr_raise_irq(trigger, 0);
        } else if (read(terminal, &byte, 1) == 1) {
            avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), byte);
        }
    }
}
