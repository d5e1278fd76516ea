/* The memory that the timekeeper shares with every process under it. */
#pragma once
#include <signal.h>
#include <stdatomic.h>
#include <stdint.h>
#include <sys/types.h>

/* The environment variable with the memory's System V identifier. */
#define CLOCK_VARIABLE "IRSFL_VIRTUAL_TIME"
/* Ignored by default, so that it cannot end a process that has not set its handler yet. */
#define WAKE_SIGNAL SIGURG

#define SECOND_NS INT64_C(1000000000)
/* Deadlines are rounded up to whole ticks, so that waits which end close together cost one step. */
#define TICK_NS INT64_C(500000)

enum { MOST_SLEEPERS = 1024 };

struct sleeper {
    _Atomic pid_t thread; /* 0 if the place is free */
    _Atomic pid_t process;
    _Atomic int64_t deadline_ns; /* 0 until the rest is filled in */
};

struct virtual_clock {
    _Atomic int64_t now_ns;
    pid_t timekeeper;
    struct sleeper sleepers[MOST_SLEEPERS];
};
