/*
 * Runs a command, and all that it starts, in virtual time: see ../README.md.
 * Usage: timekeeper FOLDER_OF_PRELOAD COMMAND [ARGUMENT...]
 */
#define _GNU_SOURCE
#include "clock.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/shm.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

/* Data that the kernel is still passing on keeps no thread busy. Short steps keep the clock from running far ahead of it. */
#define LONGEST_STEP_NS (SECOND_NS / 100)

enum { MOST_THREADS = 4096, SHORTEST_PAUSE_US = 20, LONGEST_PAUSE_US = 2000, PATIENCE_S = 900 };

static struct virtual_clock *shared;
static int state_files[MOST_THREADS], thread_count;
static pid_t processes[MOST_THREADS];
static clockid_t processor_clocks[MOST_THREADS];
static int process_count;

static void fail(const char *what) {
    fprintf(stderr, "timekeeper: %s: %s\n", what, strerror(errno));
    exit(EXIT_FAILURE);
}

static void watch_children(pid_t process, const char *thread);

static void watch_process(pid_t process) {
    char path[320];
    snprintf(path, sizeof path, "/proc/%d/task", process);
    DIR *threads = opendir(path);
    if (!threads) return;
    if (clock_getcpuclockid(process, &processor_clocks[process_count]) == 0) processes[process_count++] = process;
    for (const struct dirent *thread; (thread = readdir(threads));) {
        if (thread->d_name[0] == '.') continue;
        snprintf(path, sizeof path, "/proc/%d/task/%s/stat", process, thread->d_name);
        const int file = open(path, O_RDONLY);
        if (file >= 0) state_files[thread_count++] = file;
        if (file < 0 && errno != ENOENT && errno != ESRCH) fail(path);
        if (thread_count == MOST_THREADS) fail("too many threads");
        watch_children(process, thread->d_name);
    }
    closedir(threads);
}

static void watch_children(pid_t process, const char *thread) {
    char path[320];
    snprintf(path, sizeof path, "/proc/%d/task/%s/children", process, thread);
    FILE *children = fopen(path, "r");
    if (!children && process == getpid()) fail(path);
    if (!children) return;
    for (pid_t child; fscanf(children, "%d", &child) == 1;) watch_process(child);
    fclose(children);
}

static void list_threads(void) {
    while (thread_count > 0) close(state_files[--thread_count]);
    process_count = 0;
    char own_thread[16];
    snprintf(own_thread, sizeof own_thread, "%d", getpid());
    watch_children(getpid(), own_thread);
}

static pid_t newest_thread(void) {
    static int load_file = -1;
    char text[128] = "";
    if (load_file < 0) load_file = open("/proc/loadavg", O_RDONLY);
    if (pread(load_file, text, sizeof text - 1, 0) <= 0) fail("/proc/loadavg");
    return atoi(strrchr(text, ' '));
}

/* Whether a thread belongs to a watched process, or to a child of one. */
static bool is_ours(pid_t thread) {
    char line[128];
    snprintf(line, sizeof line, "/proc/%d/status", thread);
    FILE *status = fopen(line, "r");
    if (!status) return false;
    bool is_found = false;
    for (pid_t process; fgets(line, sizeof line, status);) {
        if (sscanf(line, "Tgid: %d", &process) != 1 && sscanf(line, "PPid: %d", &process) != 1) continue;
        is_found |= process == getpid();
        for (int i = 0; i < process_count; i++) is_found |= process == processes[i];
    }
    fclose(status);
    return is_found;
}

/* Running, waiting for a processor, or waiting for the disk. */
static bool is_busy(int state_file) {
    char text[64] = "";
    const char *name_end = pread(state_file, text, sizeof text - 1, 0) > 0 ? strrchr(text, ')') : NULL;
    return name_end && (name_end[2] == 'R' || name_end[2] == 'D');
}

static int64_t processor_time_ns(void) {
    int64_t sum_ns = 0;
    struct timespec time;
    for (int process = 0; process < process_count; process++) {
        if (clock_gettime(processor_clocks[process], &time) == 0) sum_ns += time.tv_sec * SECOND_NS + time.tv_nsec;
    }
    return sum_ns;
}

static bool is_any_thread_busy(void) {
    /* The one that was busy last is the likeliest. */
    static int first;
    for (int checked = 0; checked < thread_count; checked++) {
        const int thread = (first + checked) % thread_count;
        if (is_busy(state_files[thread])) {
            first = thread;
            return true;
        }
    }
    return false;
}

/* Threads are looked at one by one, and a later one may wake an earlier one. That shows in the processor time. */
static bool looks_idle(void) {
    static pid_t seen_up_to;
    const int64_t before_ns = processor_time_ns();
    if (is_any_thread_busy()) return false;

    /* The system numbers new threads in order, until the numbers wrap around. */
    const pid_t newest = newest_thread();
    bool has_grown = seen_up_to == 0 || newest < seen_up_to;
    for (pid_t thread = seen_up_to + 1; thread <= newest && !has_grown; thread++) has_grown = is_ours(thread);
    if (has_grown) list_threads();

    /* A thread has its number before it can be listed. So the list is whole only if none, old or new, was busy starting one. */
    const bool has_run = (has_grown && is_any_thread_busy()) || processor_time_ns() != before_ns;
    if (!has_run) seen_up_to = newest;
    return !has_grown && !has_run;
}

/* A virtual machine may book a short run late or not at all. A second look then finds the thread that was woken. */
static bool is_idle(void) { return looks_idle() && looks_idle(); }

static void advance(void) {
    const int64_t now_ns = shared->now_ns;
    int64_t next_ns = now_ns + LONGEST_STEP_NS;
    for (struct sleeper *sleeper = shared->sleepers; sleeper < shared->sleepers + MOST_SLEEPERS; sleeper++) {
        const int64_t deadline_ns = sleeper->deadline_ns;
        /* Readings of the clock may have carried it past a deadline, whose sleeper is then woken at the next tick. */
        if (deadline_ns != 0 && deadline_ns < next_ns) next_ns = deadline_ns > now_ns ? deadline_ns : now_ns + 1;
    }
    shared->now_ns = (next_ns + TICK_NS - 1) / TICK_NS * TICK_NS;

    for (struct sleeper *sleeper = shared->sleepers; sleeper < shared->sleepers + MOST_SLEEPERS; sleeper++) {
        const int64_t deadline_ns = sleeper->deadline_ns;
        const bool is_due = deadline_ns != 0 && deadline_ns <= shared->now_ns;
        /* A process that was killed has not freed its places. */
        if (is_due && tgkill(sleeper->process, sleeper->thread, WAKE_SIGNAL) != 0 && sleeper->deadline_ns == deadline_ns) {
            sleeper->deadline_ns = 0;
            sleeper->thread = 0;
        }
    }
}

static void share_clock(void) {
    const int identifier = shmget(IPC_PRIVATE, sizeof *shared, 0600);
    if (identifier < 0 || (shared = shmat(identifier, NULL, 0)) == (void *)-1) fail("shared memory");
    /* Linux lets others attach until the last one has ended, and then frees it. */
    shmctl(identifier, IPC_RMID, NULL);
    shared->now_ns = 1000 * SECOND_NS;
    shared->timekeeper = getpid();
    char text[16];
    snprintf(text, sizeof text, "%d", identifier);
    setenv(CLOCK_VARIABLE, text, true);
}

/* Threads here run briefly and then hand over. Since Linux 6.12, a short slice lets them ahead of others that compute. */
static void ask_for_short_slices(void) {
    const struct {
        uint32_t size, policy;
        uint64_t flags;
        int32_t nice;
        uint32_t priority;
        uint64_t slice_ns, deadline_ns, period_ns;
    } attributes = {.size = sizeof attributes, .nice = getpriority(PRIO_PROCESS, 0), .slice_ns = 200000};
    syscall(SYS_sched_setattr, 0, &attributes, 0);
}

int main(int argc, char **argv) {
    if (argc < 3) return fprintf(stderr, "Usage: timekeeper FOLDER_OF_PRELOAD COMMAND [ARGUMENT...]\n"), EXIT_FAILURE;
    share_clock();
    ask_for_short_slices();
    /* Orphans then stay among this process's descendants. */
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    const pid_t command = fork();
    if (command < 0) fail("fork");
    if (command == 0) {
        /* LD_PRELOAD cannot hold a path with spaces. */
        const char *others = getenv("LD_LIBRARY_PATH");
        char *folders;
        if (asprintf(&folders, "%s%s%s", argv[1], others ? ":" : "", others ? others : "") < 0) fail("LD_LIBRARY_PATH");
        setenv("LD_LIBRARY_PATH", folders, true);
        setenv("LD_PRELOAD", "virtual-time.so", true);
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        execvp(argv[2], argv + 2);
        fail(argv[2]);
    }

    struct rlimit files;
    getrlimit(RLIMIT_NOFILE, &files);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
    int status;
    time_t advanced_at = time(NULL);
    for (int pause_us = SHORTEST_PAUSE_US; waitpid(-1, &status, WNOHANG) != command; usleep(pause_us)) {
        if (is_idle()) {
            advance();
            advanced_at = time(NULL);
            pause_us = SHORTEST_PAUSE_US;
        } else if (time(NULL) - advanced_at > PATIENCE_S) {
            errno = ETIME;
            fail("a thread never waits, so the clock stands still");
        } else if (pause_us < LONGEST_PAUSE_US) {
            pause_us += pause_us / 2;
        }
    }
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}
