# make                 the ATmega328P firmware; set the surface with, say, ROWS=8 COLUMNS=8 BITS=2
# make check           test vectors and fuzzing, under sanitizers
# make simulated_board the simavr harness that the C# tests drive
ROWS ?= 16
# Not ?=, since shells export a COLUMNS of their own.
COLUMNS = 16
BITS ?= 1
SLOTS ?= 16
SETTLING_US ?= 100
SERIAL ?= 1
BUILD ?= build

SOURCES = src/link.c src/scan.c
FLAGS = -std=c99 -Wall -Wextra -Werror -Isrc
SURFACE = -DROWS=$(ROWS) -DCOLUMNS=$(COLUMNS) -DBITS=$(BITS) -DSLOTS=$(SLOTS) -DSETTLING_US=$(SETTLING_US) -DSERIAL=$(SERIAL)

.PHONY: firmware check simulated_board

firmware: | $(BUILD)
	avr-gcc $(FLAGS) -O2 -mmcu=atmega328p -DF_CPU=16000000UL $(SURFACE) atmega328p/main.c $(SOURCES) -o $(BUILD)/link.elf
	avr-objcopy -O ihex $(BUILD)/link.elf $(BUILD)/link.hex

check: | $(BUILD)
	$(CC) $(FLAGS) -pedantic -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all tests/check.c $(SOURCES) -o $(BUILD)/check
	$(BUILD)/check vectors.txt scan-vectors.txt

simulated_board: | $(BUILD)
	$(CC) $(FLAGS) -O1 -isystem /usr/include/simavr tests/simulated_board.c -o $(BUILD)/simulated_board -lsimavr -lelf

$(BUILD):
	mkdir -p $@
