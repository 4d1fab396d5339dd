// dinrail::Provider, as a PLC's engine would use it.

#include <dinrail.hpp>

#include <array>

#include "check.h"

namespace {

using Bools = std::vector<bool>;
using Numbers = std::vector<std::int32_t>;
constexpr auto Highest = std::numeric_limits<std::int32_t>::max();
constexpr auto Lowest = std::numeric_limits<std::int32_t>::min();

bool has(const std::string &text, const char *part) { return text.find(part) != std::string::npos; }

dinrail::Config site(const char *file) {
    dinrail::Config config;
    config.siteFile = file;
    config.setupTimeoutMs = 1000 * PATIENCE_S;
    return config;
}

void refusals() {
    auto refused = [](const dinrail::Config &config, const char *reason) {
        dinrail::Provider provider(config);
        std::string signalled;
        provider.errorOccurred = [&](const std::string &message) { signalled = message; };
        CHECK(!provider.initialize() && !provider.isReady() && provider.inputCount() == 0);
        provider.writeOutputs({true});
        provider.applySafeState();
        CHECK(provider.readInputs().empty() && provider.readAnalogInputs().empty());
        CHECK(has(provider.lastError(), reason) && signalled == provider.lastError());
    };
    refused(site("absent.toml"), "absent.toml");
    dinrail::Config config = site("site.toml");
    config.inputs = {"io.switch"};
    config.outputs = {"io.lamp"};
    refused(config, "already has a writer");
    config.outputs.clear();
    config.analogInputs = {{"bench.ai0", 0}};
    refused(config, "the scale of bench.ai0");
}

void withNoListsItTakesWhatIsFree() {
    dinrail::Config config = site("site.toml");
    config.scale = 10;
    dinrail::Provider provider(config);
    CHECK(provider.initialize() && provider.name() == "dinrail");
    CHECK(provider.inputCount() == 2 && provider.outputCount() == 2);
    CHECK(provider.analogInputCount() == 2 && provider.analogOutputCount() == 3);
    CHECK(provider.analogOutputMappings() == (std::vector<int>{0, 1, 2}));
    EVENTUALLY((provider.readInputs(), provider.isReady()));
    provider.writeAnalogOutputs({15});
    CHECK(provider.readAnalogInputs() == (Numbers{15, 0}));
    CHECK(provider.sample(DINRAIL_KIND_ANALOG_INPUT, 0).value == 1.5);
    CHECK(provider.sample(DINRAIL_KIND_ANALOG_INPUT, 2).quality == DINRAIL_QUALITY_STALE);
}

// Each of the bench's numbered inputs shows the output with its number.
void scanning() {
    dinrail::Config config = site("site.toml");
    config.inputs = {"bench.di0"};
    config.outputs = {"bench.do0", "io.relay"};
    config.analogInputs = {{"bench.ai0", 10, 40}, {"bench.ai1", 1000}};
    config.analogOutputs = {{"bench.ao0", 100}, {"bench.ao1"}};
    {
        dinrail::Provider provider(config);
        int edges = 0, lastAnalog = 0;
        provider.inputChanged = [&](int index, bool) { edges += index == 0; };
        provider.analogInputChanged = [&](int index, int value) { lastAnalog = index ? lastAnalog : value; };
        CHECK(provider.initialize());
        CHECK(provider.analogInputMappings() == (std::vector<int>{40, 1}));
        EVENTUALLY((provider.readInputs(), provider.isReady()));

        // The first scan that writes both parts sends each alone, which takes the host a scan more.
        for (int scan = 0; scan < 3; ++scan) {
            provider.writeOutputs({false, false});
            provider.writeAnalogOutputs({0, 0});
            provider.readInputs();
        }

        const Numbers written[] = {{1236, 3000000}, {-1236, -3000000}, {4, 7}};
        const Numbers seen[] = {{124, Highest}, {-124, Lowest}, {0, 7000}};
        const unsigned long before = heap_calls;
        for (int scan = 0; scan < 3; ++scan) {
            provider.writeOutputs(std::array<bool, 2>{{scan != 1, true}});
            provider.writeAnalogOutputs(written[scan]);
            CHECK(provider.readInputs()[0] == (scan != 1) && provider.readAnalogInputs() == seen[scan]);
            CHECK(edges == scan + 1 && lastAnalog == seen[scan][0]);
        }
        CHECK(heap_calls == before);
        EVENTUALLY(number_in("files/relay") == 1);

        provider.applySafeState();
        EVENTUALLY(number_in("files/relay") == 0);
        CHECK(provider.readInputs() == Bools{false} && provider.readAnalogInputs() == (Numbers{0, 0}));

        auto relayAfter = [&](const Bools &outputs) {
            provider.readInputs();
            provider.writeOutputs(outputs);
            return number_in("files/relay");
        };
        EVENTUALLY(relayAfter({true, true}) == 1);
        EVENTUALLY(relayAfter({true}) == 0);
        EVENTUALLY(relayAfter({true, true, true}) == 1);
        CHECK(provider.lastError().empty());
    }
    CHECK(number_in("files/relay") == 0);
}

void aFrozenHost(std::chrono::milliseconds hold) {
    dinrail::Config config = site("quick.toml");
    config.inputs = {"io.switch"};
    config.hold = hold;
    dinrail::Provider provider(config);
    bool signalled = false;
    provider.readyChanged = [&](bool ready) { signalled = ready; };
    CHECK(provider.initialize());
    EVENTUALLY(provider.readInputs()[0]);
    CHECK(provider.isReady() && signalled);

    signal_host(SIGSTOP);
    auto quality = [&] { return provider.sample(DINRAIL_KIND_DIGITAL_INPUT, 0).quality; };
    bool on = false;
    EVENTUALLY((on = provider.readInputs()[0], quality() == DINRAIL_QUALITY_STALE));
    const bool holds = hold.count() > 0;
    CHECK(on == holds);
    CHECK(provider.isReady() == holds && signalled == holds);
    CHECK(holds || has(provider.lastError(), "read deadline"));

    signal_host(SIGCONT);
    EVENTUALLY(provider.readInputs()[0] && quality() == DINRAIL_QUALITY_GOOD);
    provider.shutdown();
    CHECK(!provider.isReady() && !signalled && provider.inputCount() == 0);
}

} // namespace

int main() {
    count_heap_calls();
    CHECK(dinrail::scaled(2.5, 1) == 3 && dinrail::scaled(1e300, -1e300) == Lowest);
    refusals();
    withNoListsItTakesWhatIsFree();
    scanning();
    aFrozenHost(std::chrono::hours(1));
    aFrozenHost(std::chrono::milliseconds(0));
}
