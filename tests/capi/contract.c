/* What dinrail.h promises, on a site so slow that only this program's calls make it scan. */

#include <errno.h>
#include <math.h>
#include <pthread.h>
#include <sys/wait.h>

#include "check.h"

#define OK(call) CHECK((call) == DINRAIL_STATUS_OK)
#define FAILS(call, status, words) \
    CHECK((call) == DINRAIL_STATUS_##status && strstr(dinrail_last_error(), words))

_Static_assert(sizeof(dinrail_options) == 2 * sizeof(char *) + 16, "it has padding");
_Static_assert(sizeof(dinrail_channel_info) == 4 * sizeof(char *) + 24, "it has padding");
_Static_assert(sizeof(dinrail_scan_info) == 8 && sizeof(dinrail_sample) == 24, "it has padding");

static dinrail_site *site;

static dinrail_channel bound(const char *name, dinrail_kind kind) {
    dinrail_channel channel;
    OK(dinrail_bind(site, name, kind, &channel));
    return channel;
}

static dinrail_sample sample_of(dinrail_channel channel) {
    dinrail_sample sample;
    OK(dinrail_get(site, channel, &sample, sizeof sample));
    return sample;
}

static dinrail_sample next_sample_of(dinrail_channel channel) {
    OK(dinrail_read_inputs(site, NULL, 0));
    return sample_of(channel);
}

static void opening(void) {
    struct { dinrail_options known; uint64_t newer; } options = {.known.flags = 2};
    site = (dinrail_site *)&options;
    FAILS(dinrail_open(NULL, NULL, 0, &site), INVALID, "site_file is null");
    CHECK(site == NULL);
    FAILS(dinrail_open("site.toml", NULL, 0, NULL), INVALID, "site is null");
    FAILS(dinrail_open("site.toml", &options.known, sizeof options, &site), INVALID, "flags");
    options.known.flags = 0;
    FAILS(dinrail_open("site.toml", &options.known, sizeof(void *), &site), INVALID, "sizeof");
    options.newer = 1;
    FAILS(dinrail_open("site.toml", &options.known, sizeof options, &site), INVALID, "a field");
    options.newer = 0;
    FAILS(dinrail_open("-absent.toml", NULL, 0, &site), BAD_SITE, "-absent.toml");
    FAILS(dinrail_open("wrong.toml", NULL, 0, &site), BAD_SITE, "did you mean \"virtual\"");

    options.known.setup_timeout_ms = 1000 * PATIENCE_S;
    OK(dinrail_open("site.toml", &options.known, sizeof options, &site));
    dinrail_site *second;
    FAILS(dinrail_open("site.toml", NULL, 0, &second), FAILED, "another dinrail");
}

static dinrail_channel_info described(const char *name) {
    size_t count;
    dinrail_channel_info info;
    OK(dinrail_list(site, &count));
    FAILS(dinrail_describe(site, count, &info, sizeof info), INVALID, "index");
    while (OK(dinrail_describe(site, --count, &info, sizeof info)), strcmp(info.name, name)) {}
    return info;
}

static void listing(void) {
    dinrail_channel_info info = described("bench.valve");
    CHECK(info.kind == DINRAIL_KIND_ANALOG_OUTPUT && info.min == 4 && info.max == 20 && !info.writer);
    CHECK(!strcmp(info.label, "Valve") && !strcmp(info.unit, "mA"));
    info = described("io.lamp");
    CHECK(info.kind == DINRAIL_KIND_DIGITAL_OUTPUT && strstr(info.writer, "the link"));
    CHECK(info.min == -INFINITY && info.max == INFINITY && !*info.unit);
    CHECK(described("io.switch").kind == DINRAIL_KIND_DIGITAL_INPUT);
    CHECK(described("bench.ai0").kind == DINRAIL_KIND_ANALOG_INPUT);
    FAILS(dinrail_list(site, NULL), INVALID, "count is null");
}

static void binding(void) {
    static char endless[100000];
    memset(endless, 'x', sizeof endless - 1);
    dinrail_channel channel = 7;
    const dinrail_kind output = DINRAIL_KIND_DIGITAL_OUTPUT;
    FAILS(dinrail_bind(site, "io.lamp", output, &channel), TAKEN, "the link at");
    CHECK(channel == 0);
    FAILS(dinrail_bind(site, "io.rely", output, &channel), NOT_FOUND, "did you mean \"io.relay\"");
    FAILS(dinrail_bind(site, "io.switch", output, &channel), NOT_FOUND, "digital input");
    FAILS(dinrail_bind(site, "io.\xff", output, &channel), NOT_FOUND, "<provider>.<name>");
    FAILS(dinrail_bind(site, endless, output, &channel), INVALID, "too long");
    FAILS(dinrail_bind(site, "io.relay", 0, &channel), INVALID, "kind");
    FAILS(dinrail_bind(site, NULL, output, &channel), INVALID, "name is null");
    FAILS(dinrail_bind(site, "io.relay", output, NULL), INVALID, "channel is null");
    CHECK(bound("io.relay", output) == bound("io.relay", output));
    CHECK(!strcmp(described("io.relay").writer, "the program"));
}

static void misuse(void) {
    dinrail_channel input = bound("io.switch", DINRAIL_KIND_DIGITAL_INPUT);
    dinrail_channel output = bound("io.relay", DINRAIL_KIND_DIGITAL_OUTPUT);
    struct { dinrail_sample known; uint64_t newer; } sample = {.newer = 1};
    dinrail_scan_info info;
    unsigned long before = heap_calls;

    OK(dinrail_get(site, input, &sample.known, sizeof sample));
    CHECK(sample.known.quality == DINRAIL_QUALITY_STALE && sample.known.age_us == UINT64_MAX);
    CHECK(sample.known.value == 0 && sample.newer == 0);
    FAILS(dinrail_set(site, output, 1), INVALID, "dinrail_read_inputs");
    FAILS(dinrail_write_outputs(site), INVALID, "dinrail_read_inputs");
    FAILS(dinrail_set(site, input, 1), INVALID, "an input");
    FAILS(dinrail_get(site, input, NULL, sizeof sample), INVALID, "null");
    FAILS(dinrail_get(site, input, &sample.known, 8), INVALID, "sizeof");
    FAILS(dinrail_get(site, input, &sample.known, SIZE_MAX), INVALID, "sizeof");
    FAILS(dinrail_read_inputs(site, &info, 0), INVALID, "sizeof");
    const dinrail_channel unbound[] = {0, 1000, UINT32_MAX};
    for (int index = 0; index < 3; index++) {
        sample.known.quality = DINRAIL_QUALITY_GOOD;
        FAILS(dinrail_get(site, unbound[index], &sample.known, sizeof sample), INVALID, "no handle");
        CHECK(sample.known.quality == DINRAIL_QUALITY_STALE);
        FAILS(dinrail_set(site, unbound[index], 1), INVALID, "no handle");
    }
    FAILS(dinrail_read_inputs(NULL, NULL, 0), INVALID, "site is null");
    FAILS(dinrail_get(NULL, input, &sample.known, sizeof sample), INVALID, "site is null");
    FAILS(dinrail_set(NULL, output, 1), INVALID, "site is null");
    FAILS(dinrail_write_outputs(NULL), INVALID, "site is null");
    FAILS(dinrail_safe_state(NULL), INVALID, "site is null");
    OK(dinrail_close(NULL));
    CHECK(heap_calls == before);
}

/* bench.ai0 shows what was last written to bench.ao0. */
static void scanning(void) {
    dinrail_channel echo = bound("bench.ai0", DINRAIL_KIND_ANALOG_INPUT);
    dinrail_channel counter = bound("bench.ao0", DINRAIL_KIND_ANALOG_OUTPUT);
    dinrail_channel valve = bound("bench.valve", DINRAIL_KIND_ANALOG_OUTPUT);
    unsigned long before = heap_calls;
    EVENTUALLY(next_sample_of(echo).quality == DINRAIL_QUALITY_GOOD);

    for (int count = 1; count <= 100; count++) {
        OK(dinrail_set(site, counter, count));
        OK(dinrail_write_outputs(site));
        dinrail_sample sample = next_sample_of(echo);
        CHECK(sample.value == count && sample.quality == DINRAIL_QUALITY_GOOD);
        CHECK(sample.age_us < 1000000ull * PATIENCE_S);
    }

    OK(dinrail_set(site, counter, -1));
    OK(dinrail_read_inputs(site, NULL, 0));
    const double asked[] = {25, NAN, 12.5, INFINITY, 8}, given[] = {20, 6, 12.5, 6, 8};
    for (int index = 0; index < 5; index++) {
        OK(dinrail_set(site, valve, asked[index]));
        OK(dinrail_write_outputs(site));
        CHECK(next_sample_of(valve).value == given[index]);
    }
    CHECK(sample_of(echo).value == 100);

    OK(dinrail_safe_state(site));
    dinrail_scan_info info;
    OK(dinrail_read_inputs(site, &info, sizeof info));
    CHECK(sample_of(echo).value == 0 && sample_of(valve).value == 6);
    CHECK(info.running == 1 && info.lapses == 0 && heap_calls == before);
}

static _Atomic int listed_enough;

static void *keep_listing(void *unused) {
    size_t count;
    while (!listed_enough) dinrail_list(site, &count);
    return unused;
}

static void two_threads(void) {
    pthread_t other;
    CHECK(pthread_create(&other, NULL, keep_listing, NULL) == 0);
    EVENTUALLY(dinrail_safe_state(site) == DINRAIL_STATUS_BUSY);
    listed_enough = 1;
    CHECK(pthread_join(other, NULL) == 0);
}

static int lowest_free_descriptor(void) {
    int descriptor = dup(STDERR_FILENO);
    close(descriptor);
    return descriptor;
}

static void closing(void) {
    dinrail_channel relay = bound("io.relay", DINRAIL_KIND_DIGITAL_OUTPUT);
    EVENTUALLY((next_sample_of(relay), OK(dinrail_set(site, relay, 0.5)),
                OK(dinrail_write_outputs(site)), number_in("files/relay") == 1));
    OK(dinrail_close(site));
    CHECK(number_in("files/relay") == 0);
    CHECK(waitpid(-1, NULL, WNOHANG) == -1 && errno == ECHILD);
}

int main(int count, char **arguments) {
    count_heap_calls();
    CHECK(count == 2 && !strcmp(dinrail_version(), arguments[1]) && !*dinrail_last_error());
    int descriptor = lowest_free_descriptor();
    opening();
    listing();
    binding();
    misuse();
    scanning();
    two_threads();
    closing();

    /* The C library has made its caches by now, so anything more is a leak. */
    size_t allocated = __sanitizer_get_current_allocated_bytes();
    opening();
    listing();
    closing();
    CHECK(__sanitizer_get_current_allocated_bytes() == allocated);
    CHECK(lowest_free_descriptor() == descriptor);
    return 0;
}
