/* Keeps a temperature between two limits, until Ctrl-C.
 *
 *   cc thermostat.c $(pkg-config --cflags --libs dinrail) -o thermostat && ./thermostat site.toml
 */

#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <unistd.h>

#include <dinrail.h>

static volatile sig_atomic_t finished;

static void finish(int signal) { finished = signal; }

static bool ok(dinrail_status status) {
    if (status != DINRAIL_STATUS_OK) fprintf(stderr, "thermostat: %s\n", dinrail_last_error());
    return status == DINRAIL_STATUS_OK;
}

static void control(dinrail_site *site, dinrail_channel temperature, dinrail_channel heater) {
    bool heating = false;
    /* A read that is merely late leaves the inputs stale, which the logic deals with. */
    while (!finished && dinrail_read_inputs(site, NULL, 0) != DINRAIL_STATUS_ENDED) {
        dinrail_sample room;
        dinrail_get(site, temperature, &room, sizeof room);
        bool usable = room.quality != DINRAIL_QUALITY_STALE && room.quality != DINRAIL_QUALITY_FAULT;
        bool wanted = usable && room.value < (heating ? 21 : 19);
        dinrail_set(site, heater, wanted);
        dinrail_write_outputs(site);

        if (wanted != heating) fprintf(stderr, "heater %s at %.1f\n", wanted ? "on" : "off", room.value);
        heating = wanted;
        usleep(10000);
    }
}

int main(int count, char **arguments) {
    signal(SIGINT, finish);
    dinrail_site *site;
    dinrail_channel temperature, heater;
    bool ready = ok(dinrail_open(count > 1 ? arguments[1] : "site.toml", NULL, 0, &site)) &&
                 ok(dinrail_bind(site, "room.temperature", DINRAIL_KIND_ANALOG_INPUT, &temperature)) &&
                 ok(dinrail_bind(site, "room.heater", DINRAIL_KIND_DIGITAL_OUTPUT, &heater));
    if (ready) control(site, temperature, heater);
    return ok(dinrail_close(site)) && ready ? 0 : 1;
}
