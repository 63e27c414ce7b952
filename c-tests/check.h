/* What every C test uses. Include it first. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <linux/capability.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/timex.h>
#include <time.h>
#include <unistd.h>

/* Failures go to standard output, since some tests break standard error on purpose. */
#define CHECK(condition)                                                             \
    do {                                                                             \
        if (!(condition)) {                                                          \
            printf("%s:%d: %s (errno %d)\n", __FILE__, __LINE__, #condition, errno); \
            fflush(stdout);                                                          \
            _exit(1);                                                                \
        }                                                                            \
    } while (0)

#define FAILS(call, expected) CHECK((errno = 0, (call) == -1) && errno == (expected))
#define COUNT(array) (sizeof(array) / sizeof *(array))

struct test_case {
    const char *name;
    void (*run)(void);
};
#define CASE(name) {#name, name}

/* Runs the case with this name, and gives the program's exit status. */
static inline int run_case(const struct test_case *cases, size_t count, const char *name) {
    for (size_t i = 0; i < count; i++) {
        if (strcmp(name, cases[i].name) == 0) {
            cases[i].run();
            return 0;
        }
    }
    return 2;
}

/* The plain futex call takes a `long` for the seconds. */
#ifdef SYS_futex_time64
#define FUTEX_CALL (sizeof(time_t) > sizeof(long) ? SYS_futex_time64 : SYS_futex)
#else
#define FUTEX_CALL SYS_futex
#endif

static inline bool in_guest(void) {
    char line[1024] = "";
    FILE *file = fopen("/proc/cmdline", "r");
    bool marked = file && fgets(line, sizeof line, file) && strstr(line, "clock_guest");
    if (file)
        fclose(file);
    return marked && getenv("CLOCK_GUEST");
}

/* Every test writes, if only to a simulated clock; a fault of ours must not reach a real one. */
__attribute__((constructor)) static void refuse_to_move_a_real_clock(void) {
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct sets[2];
    CHECK(syscall(SYS_capget, &header, sets) == 0);
    if (sets[0].effective >> CAP_SYS_TIME & 1 && !in_guest()) {
        puts("refusing to run with CAP_SYS_TIME outside the guest");
        exit(77);
    }
}

/* libc's own function, past the library. On 32 bits it has a second name, `wide`, for a 64-bit time_t. */
#ifdef __GLIBC__
#define LIBC_FILE "libc.so.6"
#else
#define LIBC_FILE "libc.so"
#endif
#define IN_LIBC(name, wide) \
    ((__typeof__(name) *)dlsym(dlopen(LIBC_FILE, RTLD_NOW), sizeof(time_t) > sizeof(long) ? #wide : #name))

/* With a 32-bit time_t, glibc follows the pointer itself, and leaves junk in the struct's unused end. */
#define IS_NARROW (sizeof(time_t) == 4)
static inline void forget_unused_end(struct timex *t) {
    if (IS_NARROW)
        memset((char *)t + sizeof *t - 44, 0, 44);
}

/* The kernel's own answer, past every library. */
static inline struct timex kernel_state(void) {
    struct timex state = {0};
    CHECK(IN_LIBC(clock_adjtime, __clock_adjtime64)(CLOCK_REALTIME, &state) >= 0);
    return state;
}
