/* What the C and C++ test programs share. They are built with AddressSanitizer, and use its hooks. */

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <dinrail.h>

#ifdef __cplusplus
extern "C" {
#endif
int __sanitizer_install_malloc_and_free_hooks(void (*)(const volatile void *, size_t),
                                              void (*)(const volatile void *));
size_t __sanitizer_get_current_allocated_bytes(void);
#ifdef __cplusplus
}
#endif

/* Far longer than anything takes, even with a cold cache on a busy machine. */
enum { PATIENCE_S = 120 };

#define CHECK(condition)                                                                             \
    ((condition) ? (void)0                                                                           \
                 : (fprintf(stderr, "%s:%d: not so: %s\nlast error: %s\n", __FILE__, __LINE__,       \
                            #condition, dinrail_last_error()),                                       \
                    exit(1)))

#define EVENTUALLY(condition)                                                                        \
    for (time_t began = time(NULL); !(condition); usleep(1000))                                      \
    CHECK(time(NULL) - began < PATIENCE_S && #condition)

/* This thread's allocations and frees. */
static __thread unsigned long heap_calls;

static inline void on_malloc(const volatile void *block, size_t size) { (void)block, (void)size, heap_calls++; }
static inline void on_free(const volatile void *block) { (void)block, heap_calls++; }

static inline void count_heap_calls(void) {
    CHECK(__sanitizer_install_malloc_and_free_hooks(on_malloc, on_free));
    void *volatile block = malloc(1);
    free(block);
    CHECK(heap_calls == 2);
}

static inline int number_in(const char *path) {
    FILE *file = fopen(path, "r");
    int number = -1;
    CHECK(file);
    if (fscanf(file, "%d", &number) != 1) number = -1;
    fclose(file);
    return number;
}

/* Signals both processes of the host that this program started. They are a process group. */
static inline void signal_host(int signal) {
    int guardian = number_in("state/lock");
    CHECK(guardian > 1 && kill(-guardian, signal) == 0);
}
