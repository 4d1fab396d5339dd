// Keeps a temperature between two limits, until Ctrl-C.
//
//   c++ thermostat.cpp $(pkg-config --cflags --libs dinrail) -o thermostat && ./thermostat site.toml

#include <csignal>
#include <iostream>
#include <thread>

#include <dinrail.hpp>

static volatile std::sig_atomic_t finished;

int main(int count, char **arguments) {
    std::signal(SIGINT, [](int signal) { finished = signal; });

    dinrail::Config config;
    config.siteFile = count > 1 ? arguments[1] : "site.toml";
    config.analogInputs = {{"room.temperature", 10}}; // in tenths of a degree
    config.outputs = {"room.heater"};

    dinrail::Provider io(config);
    io.errorOccurred = [](const std::string &message) { std::cerr << "thermostat: " << message << '\n'; };
    if (!io.initialize()) return 1;

    std::vector<bool> outputs(1);
    while (!finished) {
        const std::int32_t tenths = io.readAnalogInputs()[0];
        const bool wasHeating = outputs[0];
        outputs[0] = io.isReady() && tenths < (wasHeating ? 210 : 190);
        io.writeOutputs(outputs);

        if (outputs[0] != wasHeating)
            std::cerr << "heater " << (wasHeating ? "off" : "on") << " at " << tenths / 10.0 << '\n';
        std::this_thread::sleep_for(std::chrono::milliseconds(10));
    }
    io.shutdown();
}
