/* A PLC that a test operates: one command a line on standard input, and one line in reply, which
 * starts with a status. After `run` it scans between commands. It fails if a scan uses the heap. */

#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <sys/time.h>
#include <sys/wait.h>

#include "check.h"

static dinrail_site *site;
static dinrail_options options = {.setup_timeout_ms = 1000 * PATIENCE_S};
static dinrail_scan_info info;
static dinrail_status last_read;
static int running;
/* The output that each scan turns on. */
static dinrail_channel held;

static void scan(void) {
    unsigned long before = heap_calls;
    last_read = dinrail_read_inputs(site, &info, sizeof info);
    if (held) CHECK(dinrail_set(site, held, 1) == DINRAIL_STATUS_OK);
    dinrail_write_outputs(site);
    CHECK(heap_calls == before);
}

static void *open_site(void *status) {
    *(dinrail_status *)status = dinrail_open("site.toml", &options, sizeof options, &site);
    return NULL;
}

static void tick(int signal) { (void)signal; }

/* All that a real-time program might do to its process, and its children inherit. */
static void be_awkward(void) {
    sigset_t blocked;
    sigfillset(&blocked);
    sigdelset(&blocked, SIGALRM);
    sigdelset(&blocked, SIGPIPE);
    CHECK(sigprocmask(SIG_SETMASK, &blocked, NULL) == 0);
    signal(SIGCHLD, SIG_IGN);
    struct sigaction action = {.sa_handler = tick};
    struct itimerval often = {{0, 1000}, {0, 1000}};
    CHECK(sigaction(SIGALRM, &action, NULL) == 0 && setitimer(ITIMER_REAL, &often, NULL) == 0);
    CHECK(open("private", O_CREAT | O_WRONLY, 0600) >= 0);
}

/* One child tries the site and closes it. Another keeps all that it inherited until the test ends. */
static void fork_twice(void) {
    int status;
    pid_t child = fork();
    if (child == 0)
        _exit(dinrail_safe_state(site) != DINRAIL_STATUS_INVALID || dinrail_close(site) != DINRAIL_STATUS_OK);
    CHECK(waitpid(child, &status, 0) == child && status == 0);
    if (fork() == 0) _exit(poll(&(struct pollfd){.fd = STDIN_FILENO}, 1, -1));
}

/* Leaves what it has to say in `reply`. */
static dinrail_status obey(const char *line, char *reply) {
    static char word[4096];
    dinrail_status status = DINRAIL_STATUS_OK;
    dinrail_channel channel;
    unsigned number;

    if (sscanf(line, "scan-timeout %u", &options.scan_timeout_ms) == 1) {
    } else if (sscanf(line, "setup-timeout %u", &options.setup_timeout_ms) == 1) {
    } else if (sscanf(line, "executable %4095s", word) == 1) {
        options.executable = word;
    } else if (!strcmp(line, "simulate")) {
        options.flags = DINRAIL_SIMULATE;
    } else if (!strcmp(line, "awkward")) {
        be_awkward();
    } else if (!strcmp(line, "open-in-a-thread")) {
        pthread_t opener;
        CHECK(pthread_create(&opener, NULL, open_site, &status) == 0 && pthread_join(opener, NULL) == 0);
    } else if (!strcmp(line, "open")) {
        open_site(&status);
    } else if (sscanf(line, "bind %u %4095s", &number, word) == 2) {
        status = dinrail_bind(site, word, number, &channel);
        sprintf(reply, "%u", channel);
    } else if (sscanf(line, "get %u", &channel) == 1) {
        dinrail_sample sample;
        status = dinrail_get(site, channel, &sample, sizeof sample);
        sprintf(reply, "%g %u %g", sample.value, sample.quality, (double)sample.age_us);
    } else if (sscanf(line, "set %u", &channel) == 1) {
        status = dinrail_set(site, channel, 1);
    } else if (sscanf(line, "hold %u", &held) == 1) {
    } else if (!strcmp(line, "read")) {
        status = dinrail_read_inputs(site, &info, sizeof info);
    } else if (!strcmp(line, "write")) {
        status = dinrail_write_outputs(site);
    } else if (!strcmp(line, "debts")) {
        size_t count;
        status = dinrail_count_debts(site, &count);
        sprintf(reply, "%zu", count);
    } else if (!strcmp(line, "info")) {
        sprintf(reply, "%d %u %u", last_read, info.running, info.lapses);
    } else if (!strcmp(line, "run") || !strcmp(line, "pause")) {
        running = *line == 'r';
    } else if (!strcmp(line, "fork")) {
        fork_twice();
    } else {
        CHECK(!strcmp(line, "close"));
        running = 0;
        status = dinrail_close(site);
    }
    return status;
}

int main(void) {
    char line[8192], reply[128];
    count_heap_calls();
    signal(SIGINT, SIG_DFL);
    for (;;) {
        if (running) scan();
        if (poll(&(struct pollfd){.fd = STDIN_FILENO, .events = POLLIN}, 1, 10) <= 0) continue;
        if (!fgets(line, sizeof line, stdin)) return 0;
        line[strcspn(line, "\n")] = *reply = 0;
        dinrail_status status = obey(line, reply);
        const char *text = status == DINRAIL_STATUS_OK ? reply : dinrail_last_error();
        printf("%d %.*s\n", status, (int)strcspn(text, "\n"), text);
        fflush(stdout);
    }
}
