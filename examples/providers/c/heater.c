// A provider in C: a temperature file as an input, and a heater's switch file as an output.
//
// The generated bindings free whatever an export returns, so all of that comes from the heap.
// An export owns its arguments, and frees them itself.

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "io_provider.h"

#define PROVIDER(name) exports_dinrail_io_provider_##name

// Gives a WIT list one zeroed item, and yields a pointer to that.
#define ONE_ITEM(list) ((list).len = 1, (list).ptr = allocate(sizeof *(list).ptr))

typedef io_provider_string_t string;
typedef dinrail_io_types_error_t error;
typedef dinrail_io_sysfs_own_attribute_t attribute;

#define NO_NUMBER "the file holds no number"

static attribute temperature, heater;

static void *allocate(size_t size) {
  void *memory = calloc(1, size);
  if (!memory) abort();
  return memory;
}

static string copy(const char *text) {
  string result;
  io_provider_string_dup(&result, text);
  return result;
}

static bool equals(const string *given, const char *text) {
  return given->len == strlen(text) && memcmp(given->ptr, text, given->len) == 0;
}

static bool open_file(const char *name, attribute *file, error *err) {
  string grant, path;
  io_provider_string_set(&grant, "files");
  io_provider_string_set(&path, name);
  return dinrail_io_sysfs_static_attribute_open(&grant, &path, file, err);
}

// Yields NAN if the file can be read but holds no number.
static bool read_celsius(double *celsius, error *err) {
  io_provider_list_u8_t bytes;
  if (!dinrail_io_sysfs_method_attribute_read(dinrail_io_sysfs_borrow_attribute(temperature), &bytes, err)) {
    return false;
  }
  char text[32] = "", *end;
  if (bytes.len < sizeof text) memcpy(text, bytes.ptr, bytes.len);
  io_provider_list_u8_free(&bytes);

  double millidegrees = strtod(text, &end);
  bool whole = end != text && end[strspn(end, " \t\r\n")] == '\0';
  *celsius = whole && isfinite(millidegrees) ? millidegrees / 1000 : NAN;
  return true;
}

void PROVIDER(metadata)(PROVIDER(description_t) *ret) {
  *ret = (PROVIDER(description_t)){
      .id = copy("heater-c"),
      .name = copy("Heater (C)"),
      .summary = copy("A temperature file and a heater's switch file"),
      .version = copy("0.1.0"),
      .author = copy("The dinrail project"),
  };
  *ONE_ITEM(ret->platforms) = copy("*");
}

void PROVIDER(default_config)(string *ret) { *ret = copy("{}"); }

void PROVIDER(config_schema)(string *ret) { *ret = copy("{\"type\":\"object\",\"additionalProperties\":false}"); }

// With no keys to read, this needs no JSON parser: only an empty object will do.
bool PROVIDER(validate)(string *config, PROVIDER(list_config_error_t) *err) {
  const char *expected = "{}";
  bool valid = true;
  for (size_t i = 0; valid && i < config->len; i++) {
    if (!isspace(config->ptr[i])) valid = *expected && config->ptr[i] == *expected++;
  }
  io_provider_string_free(config);
  if (valid && !*expected) return true;
  ONE_ITEM(*err)->message = copy("this provider has no config keys: remove them");
  return false;
}

void PROVIDER(requests)(string *config, PROVIDER(list_request_t) *ret) {
  io_provider_string_free(config);
  *ONE_ITEM(*ret) = (PROVIDER(request_t)){
      .name = copy("files"),
      .reason = copy("Reads the sensor and switches the heater"),
      .grant = copy("{\"sysfs\":null,\"read\":[\"temperature\"],\"write\":[\"heater\"],\"safe\":{\"heater\":\"0\"}}"),
  };
}

bool PROVIDER(initialize)(string *config, PROVIDER(layout_t) *ret, error *err) {
  io_provider_string_free(config);
  if (!open_file("temperature", &temperature, err) || !open_file("heater", &heater, err)) return false;
  puts("heater-c is ready");
  fflush(stdout);

  *ret = (PROVIDER(layout_t)){0};
  *ONE_ITEM(ret->digital_outputs) = (PROVIDER(digital_channel_t)){.name = copy("heater"), .label = copy("Heater")};
  *ONE_ITEM(ret->analog_inputs) =
      (PROVIDER(analog_channel_t)){.name = copy("temperature"), .label = copy("Temperature"), .unit = copy("°C")};
  return true;
}

bool PROVIDER(read_inputs)(PROVIDER(inputs_t) *ret, error *err) {
  double celsius;
  if (!read_celsius(&celsius, err)) return false;
  *ret = (PROVIDER(inputs_t)){0};
  *ONE_ITEM(ret->analog) = celsius;
  if (isnan(celsius)) {
    *ONE_ITEM(ret->faults) = (PROVIDER(channel_fault_t)){
        .kind = EXPORTS_DINRAIL_IO_PROVIDER_CHANNEL_KIND_ANALOG_INPUT, .index = 0, .reason = copy(NO_NUMBER)};
  }
  return true;
}

bool PROVIDER(write_outputs)(PROVIDER(outputs_t) *values, error *err) {
  uint8_t digit = values->digital.ptr[0] ? '1' : '0';
  PROVIDER(outputs_free)(values);
  io_provider_list_u8_t value = {.ptr = &digit, .len = 1};
  return dinrail_io_sysfs_method_attribute_write(dinrail_io_sysfs_borrow_attribute(heater), &value, err);
}

bool PROVIDER(safe_state)(PROVIDER(outputs_t) *values, error *err) { return PROVIDER(write_outputs)(values, err); }

bool PROVIDER(command)(string *name, string *arguments, string *ret, error *err) {
  bool help = equals(name, "help"), self_test = equals(name, "self-test");
  io_provider_string_free(name);
  io_provider_string_free(arguments);

  if (help) {
    *ret = copy("{\"commands\":[{\"name\":\"help\",\"summary\":\"Lists the commands\"},"
                "{\"name\":\"self-test\",\"summary\":\"Reads the temperature\"}]}");
    return true;
  }
  if (self_test) {
    double celsius;
    if (!read_celsius(&celsius, err)) return false;
    *ret = copy(isnan(celsius) ? "{\"ok\":false,\"faults\":[{\"channel\":\"temperature\",\"reason\":\"" NO_NUMBER "\"}]}"
                               : "{\"ok\":true,\"faults\":[]}");
    return true;
  }
  *err = (error){.tag = DINRAIL_IO_TYPES_ERROR_INVALID, .val.invalid = copy("no such command; `help` lists them")};
  return false;
}

// The files close with the instance.
void PROVIDER(shutdown)(void) {}
