/* Preloaded into every process under the timekeeper: puts the monotonic clock, and the timeouts of waits, on virtual time. */
#define _GNU_SOURCE
#include "clock.h"

#include <dlfcn.h>
#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/select.h>
#include <sys/shm.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

/* The C library's own function of this name. */
#define REAL(name) ({ static __typeof__(name) *real; real ? real : (real = dlsym(RTLD_NEXT, #name)); })
#define THREAD_LOCAL static __thread __attribute__((tls_model("initial-exec")))

/* Reading the clock takes this long. .NET times small loops at its start, and doubles them until they take over a microsecond. */
enum { READING_NS = 2000 };
/* The timekeeper's signal ends a real wait. This limit only lets a process notice that the timekeeper has gone. */
enum { REAL_WAIT_S = 1 };

/* One real wait, during which the timekeeper knows the thread's virtual deadline. */
struct wait {
    struct sleeper *sleeper;
    sigset_t blocked_before;
    int real_s; /* 0 if the deadline has come, so that the wait is only a last look */
};

static struct virtual_clock *shared;
THREAD_LOCAL struct timespec real_deadline;
THREAD_LOCAL volatile sig_atomic_t was_woken;

/* A signal ends the other waits by itself. glibc resumes a wait on a condition, but reads its deadline again. */
static void on_wake(int number) {
    (void)number;
    real_deadline = (struct timespec){0, 0};
    was_woken = true;
}

/* Attaches on first use, since another library's constructor may read the clock before ours would run. */
static int64_t now_ns(void) {
    if (!shared) {
        const char *identifier = getenv(CLOCK_VARIABLE);
        void *attached = identifier ? shmat(atoi(identifier), NULL, 0) : (void *)-1;
        if (attached == (void *)-1) abort();
        sigaction(WAKE_SIGNAL, &(struct sigaction){.sa_handler = on_wake, .sa_flags = SA_RESTART}, NULL);
        shared = attached;
    }
    return shared->now_ns;
}

static int64_t to_ns(const struct timespec *time) {
    const int64_t century_s = INT64_C(100) * 365 * 24 * 3600;
    return (time->tv_sec < century_s ? time->tv_sec : century_s) * SECOND_NS + time->tv_nsec;
}

static struct timespec to_timespec(int64_t time_ns) { return (struct timespec){time_ns / SECOND_NS, time_ns % SECOND_NS}; }

static bool is_monotonic(clockid_t clock) { return clock == CLOCK_MONOTONIC || clock == CLOCK_MONOTONIC_COARSE; }

static struct wait begin_wait(int64_t deadline_ns) {
    struct wait wait = {.real_s = now_ns() < deadline_ns ? REAL_WAIT_S : 0, .sleeper = shared->sleepers};
    sigset_t wake;
    sigemptyset(&wake);
    sigaddset(&wake, WAKE_SIGNAL);
    pthread_sigmask(SIG_UNBLOCK, &wake, &wait.blocked_before);
    was_woken = false;
    REAL(clock_gettime)(CLOCK_MONOTONIC, &real_deadline);
    real_deadline.tv_sec += wait.real_s;
    for (const pid_t thread = gettid(); !atomic_compare_exchange_strong(&wait.sleeper->thread, &(pid_t){0}, thread);) {
        if (++wait.sleeper == shared->sleepers + MOST_SLEEPERS) abort();
    }
    wait.sleeper->process = getpid();
    wait.sleeper->deadline_ns = deadline_ns;
    return wait;
}

static void end_wait(const struct wait *wait) {
    const int error = errno;
    wait->sleeper->deadline_ns = 0;
    wait->sleeper->thread = 0;
    pthread_sigmask(SIG_SETMASK, &wait->blocked_before, NULL);
    if (!was_woken && kill(shared->timekeeper, 0) != 0 && errno == ESRCH) _exit(EXIT_FAILURE);
    errno = error;
}

/* Ends a real wait that returns as poll does. True if it has its answer: an event, an error or the virtual deadline. */
static bool is_over(const struct wait *wait, int result) {
    end_wait(wait);
    return result < 0 ? errno != EINTR || !was_woken : result > 0 || wait->real_s == 0;
}

static int poll_until(struct pollfd *files, nfds_t count, int64_t deadline_ns) {
    while (true) {
        const struct wait wait = begin_wait(deadline_ns);
        const int result = REAL(poll)(files, count, wait.real_s * 1000);
        if (is_over(&wait, result)) return result;
        if (count == 0 && now_ns() >= deadline_ns) return 0;
    }
}

int poll(struct pollfd *files, nfds_t count, int timeout_ms) {
    return timeout_ms > 0 ? poll_until(files, count, now_ns() + timeout_ms * INT64_C(1000000)) : REAL(poll)(files, count, timeout_ms);
}

int select(int count, fd_set *readable, fd_set *writable, fd_set *failed, struct timeval *timeout) {
    if (!timeout) return REAL(select)(count, readable, writable, failed, NULL);
    const int64_t deadline_ns = now_ns() + to_ns(&(struct timespec){timeout->tv_sec, timeout->tv_usec * 1000});
    fd_set *sets[] = {readable, writable, failed}, asked[3];
    for (int i = 0; i < 3; i++) {
        if (sets[i]) asked[i] = *sets[i];
    }
    while (true) {
        const struct wait wait = begin_wait(deadline_ns);
        const int result = REAL(select)(count, readable, writable, failed, &(struct timeval){wait.real_s, 0});
        if (is_over(&wait, result)) return result;
        for (int i = 0; i < 3; i++) {
            if (sets[i]) *sets[i] = asked[i];
        }
    }
}

int clock_nanosleep(clockid_t clock, int flags, const struct timespec *time, struct timespec *left) {
    const bool is_absolute = flags & TIMER_ABSTIME;
    if (is_absolute && !is_monotonic(clock)) return REAL(clock_nanosleep)(clock, flags, time, left);
    const int64_t deadline_ns = (is_absolute ? 0 : now_ns()) + to_ns(time);
    if (poll_until(NULL, 0, deadline_ns) == 0 || now_ns() >= deadline_ns) return 0;
    if (left) *left = to_timespec(deadline_ns - now_ns());
    return EINTR;
}

int nanosleep(const struct timespec *time, struct timespec *left) {
    return clock_nanosleep(CLOCK_MONOTONIC, 0, time, left) == 0 ? 0 : -1;
}

int usleep(useconds_t time_us) {
    const struct timespec time = to_timespec(time_us * INT64_C(1000));
    return nanosleep(&time, NULL);
}

int sem_clockwait(sem_t *semaphore, clockid_t clock, const struct timespec *deadline) {
    if (!is_monotonic(clock)) return REAL(sem_clockwait)(semaphore, clock, deadline);
    while (true) {
        const struct wait wait = begin_wait(to_ns(deadline));
        const int result = REAL(sem_clockwait)(semaphore, clock, &real_deadline);
        if (is_over(&wait, result == 0 ? 1 : errno == ETIMEDOUT ? 0 : -1)) return result;
    }
}

int pthread_cond_clockwait(pthread_cond_t *condition, pthread_mutex_t *mutex, clockid_t clock, const struct timespec *deadline) {
    if (!is_monotonic(clock)) return REAL(pthread_cond_clockwait)(condition, mutex, clock, deadline);
    const int64_t deadline_ns = to_ns(deadline);
    const struct wait wait = begin_wait(deadline_ns);
    const int result = REAL(pthread_cond_clockwait)(condition, mutex, CLOCK_MONOTONIC, &real_deadline);
    end_wait(&wait);
    /* Waiting again could miss a notice, so an early end passes for the spurious wake-up that callers must expect. */
    return result == ETIMEDOUT && now_ns() < deadline_ns ? 0 : result;
}

/* A condition does not tell its clock, but only the real-time clock has been running since 1970. */
int pthread_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex, const struct timespec *deadline) {
    return pthread_cond_clockwait(condition, mutex, deadline->tv_sec < time(NULL) / 2 ? CLOCK_MONOTONIC : CLOCK_REALTIME, deadline);
}

/* The kernel would count a socket's own timeouts in real time, so there are none. */
int setsockopt(int socket, int level, int option, const void *value, socklen_t length) {
    const bool is_timeout = level == SOL_SOCKET && (option == SO_RCVTIMEO || option == SO_SNDTIMEO);
    return is_timeout ? 0 : REAL(setsockopt)(socket, level, option, value, length);
}

/* Only the timekeeper begins a new tick, so a thread that spins on the clock cannot leave a slower one behind. */
int clock_gettime(clockid_t clock, struct timespec *time) {
    if (!is_monotonic(clock)) return REAL(clock_gettime)(clock, time);
    int64_t read_ns = now_ns();
    if ((read_ns + READING_NS) % TICK_NS == 0) {
        poll_until(NULL, 0, read_ns + READING_NS);
    } else {
        atomic_compare_exchange_strong(&shared->now_ns, &read_ns, read_ns + READING_NS);
    }
    *time = to_timespec(now_ns());
    return 0;
}

/* C++'s system_clock::now. SoapySDR's modules time their polling by it, under its other name high_resolution_clock. */
int64_t system_clock_ns(void) __asm__("_ZNSt6chrono3_V212system_clock3nowEv");
int64_t system_clock_ns(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return to_ns(&time);
}
