// A SoapySDR module whose radios live in `irsfl emulate`. It only forwards calls: see README.md beside this file.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <complex>
#include <cstdlib>
#include <iterator>
#include <locale>
#include <memory>
#include <mutex>
#include <sstream>
#include <stdexcept>

namespace {

using Samples = std::vector<std::complex<float>>;
using Strings = std::vector<std::string>;

// The most that one call moves, over all channels.
constexpr size_t mostSamples = 131072;
// Above the longest time for which the emulator lets a call block.
constexpr timeval answerTimeout{15, 0};

struct Answer {
    std::stringstream words;
    Samples samples;

    template <typename T> T next() {
        T value{};
        words >> value;
        return value;
    }

    Strings rest() { return {std::istream_iterator<std::string>(words), {}}; }
};

class Connection {
  public:
    explicit Connection(const std::string &path) : descriptor(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
        sockaddr_un address{};
        address.sun_family = AF_UNIX;
        path.copy(address.sun_path, sizeof address.sun_path - 1);
        setsockopt(descriptor, SOL_SOCKET, SO_RCVTIMEO, &answerTimeout, sizeof answerTimeout);
        setsockopt(descriptor, SOL_SOCKET, SO_SNDTIMEO, &answerTimeout, sizeof answerTimeout);
        if (connect(descriptor, reinterpret_cast<sockaddr *>(&address), sizeof address) != 0) {
            close(descriptor);
            throw std::runtime_error("no irsfl emulator is listening at " + path);
        }
    }
    Connection(const Connection &) = delete;
    Connection &operator=(const Connection &) = delete;
    ~Connection() { close(descriptor); }

    Answer exchange(const std::string &call, const Samples &samples) {
        // In one piece, so that the emulator wakes only once.
        request = std::to_string(samples.size()) + ' ' + call + '\n';
        request.append(reinterpret_cast<const char *>(samples.data()), samples.size() * sizeof samples[0]);
        sendAll(request.data(), request.size());

        std::string received;
        while (received.find('\n') == std::string::npos) receiveMore(received);
        const size_t payloadStart = received.find('\n') + 1;
        Answer answer;
        answer.words.imbue(std::locale::classic());
        answer.words.str(received.substr(0, payloadStart - 1));
        answer.samples.resize(answer.next<size_t>());
        const size_t payloadBytes = answer.samples.size() * sizeof samples[0];
        auto *payload = reinterpret_cast<char *>(answer.samples.data());
        for (size_t filled = received.copy(payload, payloadBytes, payloadStart); filled < payloadBytes;) {
            filled += moved(recv(descriptor, payload + filled, payloadBytes - filled, 0));
        }
        if (answer.next<std::string>() != "ok") throw std::runtime_error(answer.words.str().substr(sizeof "0 error"));
        return answer;
    }

  private:
    static size_t moved(ssize_t count) {
        if (count < 0 && errno == EINTR) return 0;
        if (count <= 0) throw std::runtime_error("the irsfl emulator has gone");
        return static_cast<size_t>(count);
    }

    void sendAll(const char *bytes, size_t count) {
        for (size_t sent = 0; sent < count;) sent += moved(send(descriptor, bytes + sent, count - sent, MSG_NOSIGNAL));
    }

    void receiveMore(std::string &received) {
        char buffer[1024];
        received.append(buffer, moved(recv(descriptor, buffer, sizeof buffer, 0)));
    }

    int descriptor;
    std::string request;
};

struct Stream {
    int direction;
    size_t channelCount;
};

class Radio : public SoapySDR::Device {
  public:
    explicit Radio(const SoapySDR::Kwargs &args) : path(args.at("socket")), serial(args.at("serial")) {
        call("describe").words >> driver >> model >> channelCounts[SOAPY_SDR_TX] >> channelCounts[SOAPY_SDR_RX];
        call("band").words >> carrierHz >> sampleRateHz;
        call("open");
    }
    ~Radio() override { tell("close"); }

    std::string getDriverKey() const override { return "irsfl"; }
    std::string getHardwareKey() const override { return "emulated " + model; }
    SoapySDR::Kwargs getHardwareInfo() const override { return {{"serial", serial}, {"imitates", driver}}; }
    size_t getNumChannels(int direction) const override { return channelCounts[direction == SOAPY_SDR_RX]; }
    bool getFullDuplex(int, size_t) const override { return call("full-duplex").next<bool>(); }

    Strings listAntennas(int direction, size_t) const override { return call("antennas", direction).rest(); }
    void setAntenna(int direction, size_t channel, const std::string &name) override {
        call("set-antenna", direction, channel, name);
    }
    std::string getAntenna(int direction, size_t channel) const override {
        return call("antenna", direction, channel).next<std::string>();
    }

    SoapySDR::Range getGainRange(int direction, size_t) const override {
        auto answer = call("gain-range", direction);
        return {answer.next<double>(), answer.next<double>()};
    }
    void setGain(int direction, size_t channel, double gainDb) override { call("set-gain", direction, channel, gainDb); }
    double getGain(int direction, size_t channel) const override { return call("gain", direction, channel).next<double>(); }

    Strings listFrequencies(int, size_t) const override { return call("tuning-stages").rest(); }
    SoapySDR::RangeList getFrequencyRange(int direction, size_t channel, const std::string &stage) const override {
        return {{getFrequency(direction, channel, stage), getFrequency(direction, channel, stage)}};
    }
    void setFrequency(int direction, size_t channel, double hertz, const SoapySDR::Kwargs &args) override {
        call("tune", direction, channel, hertz, args.count("OFFSET") ? args.at("OFFSET") : "0");
    }
    void setFrequency(int direction, size_t channel, const std::string &stage, double hertz, const SoapySDR::Kwargs &) override {
        if (stage == "RF") setFrequency(direction, channel, hertz, {});
    }
    double getFrequency(int, size_t) const override { return carrierHz; }
    double getFrequency(int direction, size_t, const std::string &stage) const override {
        const double loAheadHz = call("lo-ahead", direction).next<double>();
        return stage == "RF" ? carrierHz + loAheadHz : -loAheadHz;
    }
    std::vector<double> listSampleRates(int, size_t) const override { return {sampleRateHz}; }
    double getSampleRate(int, size_t) const override { return sampleRateHz; }
    void setBandwidth(int direction, size_t, double hertz) override { call("set-bandwidth", direction, hertz); }
    double getBandwidth(int direction, size_t) const override { return call("bandwidth", direction).next<double>(); }

    void setMasterClockRate(double hertz) override { call("set-master-clock", hertz); }
    double getMasterClockRate() const override { return call("master-clock").next<double>(); }
    Strings listClockSources() const override { return call("clock-sources").rest(); }
    void setClockSource(const std::string &source) override { call("set-clock-source", source); }
    std::string getClockSource() const override { return call("clock-source").next<std::string>(); }
    Strings listTimeSources() const override { return call("time-sources").rest(); }
    void setTimeSource(const std::string &source) override { call("set-time-source", source); }
    std::string getTimeSource() const override { return call("time-source").next<std::string>(); }
    bool hasHardwareTime(const std::string &what) const override { return call("has-time", named(what)).next<bool>(); }
    long long getHardwareTime(const std::string &what) const override { return call("time", named(what)).next<long long>(); }
    void setHardwareTime(long long timeNs, const std::string &what) override { call("set-time", named(what), timeNs); }
    Strings listSensors() const override { return call("sensors").rest(); }
    std::string readSensor(const std::string &) const override { return call("locked").next<std::string>(); }

    SoapySDR::ArgInfoList getSettingInfo() const override {
        SoapySDR::ArgInfoList settings;
        for (const auto &key : call("settings").rest()) settings.emplace_back().key = key;
        return settings;
    }
    void writeSetting(const std::string &key, const std::string &value) override { call("set-setting", key, value); }
    std::string readSetting(const std::string &key) const override { return call("setting", key).next<std::string>(); }

    Strings getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    std::string getNativeStreamFormat(int, size_t, double &fullScale) const override {
        fullScale = 1;
        return SOAPY_SDR_CF32;
    }
    size_t getStreamMTU(SoapySDR::Stream *stream) const override { return call("mtu", own(stream).direction).next<size_t>(); }

    SoapySDR::Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &channels,
                                  const SoapySDR::Kwargs &args) override {
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("the only stream format is CF32");
        const auto chosen = channels.empty() ? std::vector<size_t>{0} : channels;
        std::string list;
        for (size_t channel : chosen) {
            if (channel >= getNumChannels(direction)) throw std::runtime_error("there is no such channel");
            list += (list.empty() ? "" : ",") + std::to_string(channel);
        }
        for (const auto &[key, value] : args) list += ' ' + key + '=' + value;
        call("setup-stream", direction, list);
        return reinterpret_cast<SoapySDR::Stream *>(new Stream{direction, chosen.size()});
    }

    void closeStream(SoapySDR::Stream *stream) override {
        tell("close-stream", own(stream).direction);
        delete &own(stream);
    }

    int activateStream(SoapySDR::Stream *stream, int flags, long long timeNs, size_t count) override {
        return own(stream).direction == SOAPY_SDR_RX ? call("start-receive", flags, timeNs, count).next<int>() : 0;
    }

    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        call(own(stream).direction == SOAPY_SDR_RX ? "stop-receive" : "stop-transmit");
        return 0;
    }

    int readStream(SoapySDR::Stream *stream, void *const *buffers, size_t count, int &flags, long long &timeNs,
                   long timeoutUs) override {
        auto answer = call("read", count, timeoutUs);
        const size_t length = answer.samples.size() / own(stream).channelCount;
        for (size_t channel = 0; channel < own(stream).channelCount; channel++) {
            auto *buffer = static_cast<std::complex<float> *>(buffers[channel]);
            std::copy_n(answer.samples.begin() + channel * length, std::min(count, length), buffer);
        }
        return result(answer, flags, timeNs);
    }

    int writeStream(SoapySDR::Stream *stream, const void *const *buffers, size_t count, int &flags, long long timeNs,
                    long timeoutUs) override {
        const size_t offered = std::min(count, mostSamples / own(stream).channelCount);
        Samples samples;
        for (size_t channel = 0; channel < own(stream).channelCount; channel++) {
            const auto *first = static_cast<const std::complex<float> *>(buffers[channel]);
            samples.insert(samples.end(), first, first + offered);
        }
        const int sentFlags = offered < count ? flags & ~SOAPY_SDR_END_BURST : flags;
        flags = 0; // As UHD's driver does.
        return callWith(samples, "write", sentFlags, timeNs, timeoutUs).next<int>();
    }

    int readStreamStatus(SoapySDR::Stream *stream, size_t &channelMask, int &flags, long long &timeNs, long timeoutUs) override {
        if (own(stream).direction == SOAPY_SDR_RX) return SOAPY_SDR_NOT_SUPPORTED;
        auto answer = call("status", timeoutUs);
        channelMask = 1;
        return result(answer, flags, timeNs);
    }

  private:
    static Stream &own(SoapySDR::Stream *stream) { return *reinterpret_cast<Stream *>(stream); }
    static std::string named(const std::string &what) { return what.empty() ? "now" : what; }

    static int result(Answer &answer, int &flags, long long &timeNs) {
        const int code = answer.next<int>();
        answer.words >> flags >> timeNs;
        return code;
    }

    template <typename... Words> Answer call(const Words &...words) const { return callWith({}, words...); }

    // For closing, which must work when the emulator has gone.
    template <typename... Words> void tell(const Words &...words) const {
        try {
            call(words...);
        } catch (const std::runtime_error &) {
        }
    }

    // Calls block, and come from several threads, so each borrows a connection of its own.
    template <typename... Words> Answer callWith(const Samples &samples, const Words &...words) const {
        std::ostringstream line;
        line.imbue(std::locale::classic());
        line.precision(17);
        line << serial;
        ((line << ' ' << words), ...);
        std::unique_ptr<Connection> connection;
        if (std::lock_guard<std::mutex> lock(mutex); !idle.empty()) {
            connection = std::move(idle.back());
            idle.pop_back();
        }
        if (!connection) connection = std::make_unique<Connection>(path);
        Answer answer = connection->exchange(line.str(), samples);
        std::lock_guard<std::mutex> lock(mutex);
        idle.push_back(std::move(connection));
        return answer;
    }

    const std::string path, serial;
    std::string driver, model;
    size_t channelCounts[2]{};
    double carrierHz{}, sampleRateHz{};
    mutable std::mutex mutex;
    mutable std::vector<std::unique_ptr<Connection>> idle;
};

SoapySDR::KwargsList findRadios(const SoapySDR::Kwargs &args) {
    const char *inEnvironment = std::getenv("IRSFL_EMULATOR");
    const std::string path = args.count("socket") ? args.at("socket") : inEnvironment ? inEnvironment : "";
    SoapySDR::KwargsList found;
    if (path.empty() || access(path.c_str(), F_OK) != 0) return found;
    auto answer = Connection(path).exchange("all list", {});
    for (std::string serial; answer.words >> serial;) {
        if (!args.count("serial") || args.at("serial") == serial) {
            found.push_back({{"socket", path}, {"serial", serial}, {"label", "irsfl emulator: " + serial}});
        }
    }
    return found;
}

SoapySDR::Device *makeRadio(const SoapySDR::Kwargs &args) {
    if (!args.count("socket") || !args.count("serial")) throw std::runtime_error("no irsfl emulator was found");
    return new Radio(args);
}

const SoapySDR::Registry registration("irsfl", &findRadios, &makeRadio, SOAPY_SDR_ABI_VERSION);

} // namespace
