// A dinrail site behind the methods of PiPLC's IIOProvider. It needs C++11, and no Qt.
// SPDX-License-Identifier: MIT OR Apache-2.0

#ifndef DINRAIL_HPP
#define DINRAIL_HPP

#include <chrono>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <string>
#include <utility>
#include <vector>

#include "dinrail.h"

namespace dinrail {

/// An analog channel, whose integer is its value times `scale`.
struct Analog {
    Analog(std::string channel, double factor = 1, int address = -1)
        : name(std::move(channel)), scale(factor), mapping(address) {}

    std::string name;
    double scale;
    /// What `analogInputMappings` or `analogOutputMappings` gives for it. If negative, its index.
    int mapping;
};

struct Config {
    std::string siteFile;
    /// What `name` gives.
    std::string name = "dinrail";

    /// The channels, in the order of their indices. If all four lists are empty, the provider takes
    /// every input of the site and every output that has no writer, with `scale`.
    std::vector<std::string> inputs, outputs;
    std::vector<Analog> analogInputs, analogOutputs;
    double scale = 1;

    /// How long the inputs keep their values while the host misses its read deadlines. Without it,
    /// one late scan would look like an edge on every input that is on.
    std::chrono::milliseconds hold{100};

    /// As in `dinrail_options`. Empty or 0 gives the default.
    std::string executable, stateDir;
    bool simulate = false;
    std::uint32_t scanTimeoutMs = 0, setupTimeoutMs = 0;
};

/// `value` times `scale`, rounded, and saturating at the ends of 32 bits.
inline std::int32_t scaled(double value, double scale) noexcept {
    const double lowest = std::numeric_limits<std::int32_t>::min();
    const double highest = std::numeric_limits<std::int32_t>::max();
    const double rounded = std::round(value * scale);
    if (std::isnan(rounded)) return 0;
    return static_cast<std::int32_t>(std::fmax(lowest, std::fmin(highest, rounded)));
}

/// One thread at a time may use it. An input that is stale or at fault reads false or 0.
class Provider {
public:
    explicit Provider(Config config) : config_(std::move(config)) { error_.reserve(256); }
    Provider(const Provider &) = delete;
    Provider &operator=(const Provider &) = delete;
    ~Provider() { dinrail_close(site_); }

    /// These stand for the signals, and are called on the thread that scans.
    std::function<void(bool ready)> readyChanged;
    std::function<void(const std::string &message)> errorOccurred;
    std::function<void(int index, bool value)> inputChanged;
    std::function<void(int index, int value)> analogInputChanged;

    /// Opens the site, and reads it once. A device that is away does not fail it: see `isReady`.
    bool initialize() {
        shutdown();
        error_.clear();
        if (!open() || !bindAll()) {
            shutdown();
            return false;
        }
        inputs_.assign(digitalIn_.size(), false);
        analogInputs_.assign(analogIn_.size(), 0);
        scan();
        unread_ = 0;
        return true;
    }

    /// Makes the outputs safe, and ends the host.
    void shutdown() {
        dinrail_site *site = site_;
        site_ = nullptr;
        for (auto *points : {&digitalIn_, &digitalOut_, &analogIn_, &analogOut_}) points->clear();
        inputs_.clear();
        analogInputs_.clear();
        unread_ = written_ = expected_ = 0;
        unsent_ = false;
        info_ = dinrail_scan_info();
        check(dinrail_close(site));
        setReady(false);
    }

    /// Whether the host answers, and no input is stale or at fault.
    bool isReady() const { return ready_; }
    const std::string &name() const { return config_.name; }
    const std::string &lastError() const { return error_; }

    int inputCount() const { return static_cast<int>(digitalIn_.size()); }
    int outputCount() const { return static_cast<int>(digitalOut_.size()); }
    int analogInputCount() const { return static_cast<int>(analogIn_.size()); }
    int analogOutputCount() const { return static_cast<int>(analogOut_.size()); }
    std::vector<int> analogInputMappings() const { return mappings(analogIn_); }
    std::vector<int> analogOutputMappings() const { return mappings(analogOut_); }

    /// Whichever of the two reads comes first starts a scan, and the other shares its snapshot.
    const std::vector<bool> &readInputs() { return read(DigitalPart), inputs_; }
    const std::vector<std::int32_t> &readAnalogInputs() { return read(AnalogPart), analogInputs_; }

    /// Each takes any container with `size` and `[]`. Outputs beyond its end go to their safe values.
    template <class Values = std::vector<bool>>
    void writeOutputs(const Values &outputs) { write(DigitalPart, digitalOut_, outputs); }
    template <class Values = std::vector<std::int32_t>>
    void writeAnalogOutputs(const Values &outputs) { write(AnalogPart, analogOut_, outputs); }

    /// Sends every output to its safe value, until it is written again.
    void applySafeState() {
        unsent_ = false;
        if (site_) check(dinrail_safe_state(site_));
    }

    /// A channel's unscaled value, quality and age in the last scan. It is stale if there is none.
    dinrail_sample sample(dinrail_kind kind, int index) const {
        const Points &points = this->*pointsOf(kind);
        const bool exists = index >= 0 && static_cast<std::size_t>(index) < points.size();
        return exists ? sampleOf(points[static_cast<std::size_t>(index)]) : dinrail_sample();
    }

    /// Whether the site is in run, and how often the outputs were dropped.
    const dinrail_scan_info &scanInfo() const { return info_; }

private:
    struct Point {
        dinrail_channel channel;
        double scale;
        int mapping;
    };
    using Points = std::vector<Point>;
    using Clock = std::chrono::steady_clock;
    enum Part : unsigned { DigitalPart = 1, AnalogPart = 2 };

    static Points Provider::*pointsOf(dinrail_kind kind) {
        switch (kind) {
        case DINRAIL_KIND_DIGITAL_INPUT: return &Provider::digitalIn_;
        case DINRAIL_KIND_ANALOG_INPUT: return &Provider::analogIn_;
        case DINRAIL_KIND_DIGITAL_OUTPUT: return &Provider::digitalOut_;
        default: return &Provider::analogOut_;
        }
    }

    static std::vector<int> mappings(const Points &points) {
        std::vector<int> all;
        for (const Point &point : points) all.push_back(point.mapping);
        return all;
    }

    bool open() {
        dinrail_options options = dinrail_options();
        options.executable = config_.executable.empty() ? nullptr : config_.executable.c_str();
        options.state_dir = config_.stateDir.empty() ? nullptr : config_.stateDir.c_str();
        options.flags = config_.simulate ? DINRAIL_SIMULATE : 0;
        options.scan_timeout_ms = config_.scanTimeoutMs;
        options.setup_timeout_ms = config_.setupTimeoutMs;
        return check(dinrail_open(config_.siteFile.c_str(), &options, sizeof options, &site_));
    }

    bool bindAll() {
        if (config_.inputs.empty() && config_.outputs.empty() && config_.analogInputs.empty() &&
            config_.analogOutputs.empty())
            return bindListed();
        return bindEach(DINRAIL_KIND_DIGITAL_INPUT, config_.inputs) &&
               bindEach(DINRAIL_KIND_DIGITAL_OUTPUT, config_.outputs) &&
               bindEach(DINRAIL_KIND_ANALOG_INPUT, config_.analogInputs) &&
               bindEach(DINRAIL_KIND_ANALOG_OUTPUT, config_.analogOutputs);
    }

    bool bindListed() {
        std::size_t count = 0;
        if (!check(dinrail_list(site_, &count))) return false;
        for (std::size_t index = 0; index < count; ++index) {
            dinrail_channel_info info;
            if (!check(dinrail_describe(site_, index, &info, sizeof info))) return false;
            const bool analog =
                info.kind == DINRAIL_KIND_ANALOG_INPUT || info.kind == DINRAIL_KIND_ANALOG_OUTPUT;
            if (!info.writer && !bind(info.kind, {info.name, analog ? config_.scale : 1})) return false;
        }
        return true;
    }

    template <class Channel>
    bool bindEach(dinrail_kind kind, const std::vector<Channel> &channels) {
        for (const Channel &channel : channels)
            if (!bind(kind, channel)) return false;
        return true;
    }

    bool bind(dinrail_kind kind, const Analog &wanted) {
        if (!std::isnormal(wanted.scale))
            return fail(("the scale of " + wanted.name + " must be finite, and not 0").c_str());
        Points &points = this->*pointsOf(kind);
        const int index = static_cast<int>(points.size());
        Point point = {0, wanted.scale, wanted.mapping < 0 ? index : wanted.mapping};
        if (!check(dinrail_bind(site_, wanted.name.c_str(), kind, &point.channel))) return false;
        points.push_back(point);
        return true;
    }

    void read(Part part) {
        if (site_ && !(unread_ & part)) scan();
        unread_ &= ~part;
    }

    void scan() {
        if (unsent_) send();
        expected_ = written_;
        written_ = 0;
        unread_ = DigitalPart | AnalogPart;

        const dinrail_status status = dinrail_read_inputs(site_, &info_, sizeof info_);
        if (status == DINRAIL_STATUS_OK) answered_ = Clock::now();
        if (status == DINRAIL_STATUS_LATE && Clock::now() - answered_ < config_.hold) return;
        bool usable = check(status);
        for (std::size_t index = 0; index < digitalIn_.size(); ++index) {
            const bool on = valueOf(digitalIn_[index], usable) != 0;
            if (on == inputs_[index]) continue;
            inputs_[index] = on;
            if (inputChanged) inputChanged(static_cast<int>(index), on);
        }
        for (std::size_t index = 0; index < analogIn_.size(); ++index) {
            const std::int32_t value = valueOf(analogIn_[index], usable);
            if (value == analogInputs_[index]) continue;
            analogInputs_[index] = value;
            if (analogInputChanged) analogInputChanged(static_cast<int>(index), value);
        }
        setReady(usable && site_);
    }

    dinrail_sample sampleOf(const Point &point) const {
        dinrail_sample found;
        dinrail_get(site_, point.channel, &found, sizeof found);
        return found;
    }

    /// Clears `usable` if this input is not.
    std::int32_t valueOf(const Point &point, bool &usable) const {
        const dinrail_sample found = sampleOf(point);
        if (found.quality != DINRAIL_QUALITY_STALE && found.quality != DINRAIL_QUALITY_FAULT)
            return scaled(found.value, point.scale);
        usable = false;
        return 0;
    }

    /// Digital and analog outputs go out together, once each part that the last scan wrote is there.
    template <class Values>
    void write(Part part, const Points &points, const Values &values) {
        if (!site_) return;
        using Index = decltype(values.size());
        for (std::size_t index = 0; index < points.size(); ++index) {
            const double value = index < static_cast<std::size_t>(values.size())
                                     ? values[static_cast<Index>(index)] / points[index].scale
                                     : std::numeric_limits<double>::quiet_NaN();
            check(dinrail_set(site_, points[index].channel, value));
        }
        written_ |= part;
        unread_ = 0;
        unsent_ = true;
        if (!(expected_ & ~written_)) send();
    }

    void send() {
        unsent_ = false;
        check(dinrail_write_outputs(site_));
    }

    void setReady(bool ready) {
        if (ready == ready_) return;
        ready_ = ready;
        if (readyChanged) readyChanged(ready);
    }

    bool check(dinrail_status status) { return status == DINRAIL_STATUS_OK || fail(dinrail_last_error()); }

    /// An error that lasts is reported once.
    bool fail(const char *message) {
        if (!ready_ && error_ == message) return false;
        error_ = message;
        if (errorOccurred) errorOccurred(error_);
        return false;
    }

    Config config_;
    dinrail_site *site_ = nullptr;
    Points digitalIn_, digitalOut_, analogIn_, analogOut_;
    std::vector<bool> inputs_;
    std::vector<std::int32_t> analogInputs_;
    dinrail_scan_info info_ = dinrail_scan_info();
    Clock::time_point answered_;
    /// Sets of parts: yet to be read in this scan, written in this one, and written in the last.
    unsigned unread_ = 0, written_ = 0, expected_ = 0;
    bool unsent_ = false, ready_ = false;
    std::string error_;
};

} // namespace dinrail

#endif // DINRAIL_HPP
