// Times a PLC's reads and writes through libdinrail, every 10 ms. `tools/bench-capi` runs it.

#include <algorithm>
#include <cstdio>
#include <thread>

#include <dinrail.hpp>

using Clock = std::chrono::steady_clock;

static void report(const char *what, std::vector<Clock::duration> times) {
    std::sort(times.begin(), times.end());
    auto at = [&](std::size_t percent) {
        return std::chrono::duration<double, std::micro>(times[(times.size() - 1) * percent / 100]).count();
    };
    std::printf("%-5s  median %6.1f µs, p99 %6.1f µs, worst %6.1f µs\n", what, at(50), at(99), at(100));
}

int main(int, char **arguments) {
    const int scans = 2000;
    dinrail::Config config;
    config.siteFile = arguments[1];
    dinrail::Provider io(config);
    if (!io.initialize()) return std::fprintf(stderr, "%s\n", io.lastError().c_str()), 1;

    std::vector<Clock::duration> reads, writes;
    int behind = 0;
    Clock::time_point next = Clock::now();
    for (int scan = 0; scan < scans; ++scan) {
        const std::vector<bool> digital(io.outputCount(), scan % 2);
        const std::vector<std::int32_t> analog(io.analogOutputCount(), scan + 1);
        std::this_thread::sleep_until(next += std::chrono::milliseconds(10));

        const Clock::time_point began = Clock::now();
        io.readInputs();
        behind += io.readAnalogInputs()[0] != scan;
        const Clock::time_point read = Clock::now();
        io.writeOutputs(digital);
        io.writeAnalogOutputs(analog);
        writes.push_back(Clock::now() - read);
        reads.push_back(read - began);
    }
    report("read", reads);
    report("write", writes);
    std::printf("%d of %d reads did not show the last scan's outputs\n", behind, scans);
}
