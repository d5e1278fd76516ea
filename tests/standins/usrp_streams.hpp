// A USRP's time register and its timed streams.
#pragma once
#include "air.hpp"

#include <uhd/stream.hpp>

#include <condition_variable>
#include <deque>
#include <functional>
#include <optional>

namespace standin {

// A B210's USB transport: this many frames each way, of one packet each.
constexpr size_t packetSamples = 2040, bufferedPackets = 16;

// What the time register reads is the crystal's own seconds and an offset.
struct TimeRegister {
    const Crystal *crystal;
    double offsetS;
    double masterClockHz;

    uhd::time_spec_t timeOf(double ownS) const {
        return uhd::time_spec_t::from_ticks(std::llround((ownS + offsetS) * masterClockHz), masterClockHz);
    }
    double ownS(const uhd::time_spec_t &time) const { return time.to_ticks(masterClockHz) / masterClockHz - offsetS; }
};

struct Channel {
    Antenna &antenna;
    std::function<Tuning()> tuning;

    // The digital mixer starts at phase 0 with each burst.
    Tuning from(double burstStartS) const {
        Tuning found = tuning();
        found.mixerStartS = burstStartS;
        return found;
    }
};

class ReceiveStream : public uhd::rx_streamer {
  public:
    ReceiveStream(const TimeRegister &time, std::vector<Channel> channels) : time(time), channels(std::move(channels)) {}

    size_t get_num_channels() const override { return channels.size(); }
    size_t get_max_num_samps() const override { return packetSamples; }

    void issue_stream_cmd(const uhd::stream_cmd_t &command) override {
        const std::lock_guard lock(mutex);
        const double nowS = time.crystal->nowS();
        if (command.stream_mode == command.STREAM_MODE_STOP_CONTINUOUS) {
            // What was taken until now is still to be read.
            for (auto &run : runs) {
                const double takenSamples = std::clamp<double>((nowS - nextS(run)) * rateHz(), 0, bufferedSamples);
                run.left = std::min<size_t>(run.left, takenSamples);
            }
        } else {
            const double startS = command.stream_now ? nowS : time.ownS(command.time_spec);
            const bool isEndless = command.stream_mode == command.STREAM_MODE_START_CONTINUOUS;
            runs.push_back({startS, 0, isEndless ? SIZE_MAX : command.num_samps, startS < nowS});
        }
        commanded.notify_all();
    }

    size_t recv(const buffs_type &buffers, size_t most, uhd::rx_metadata_t &metadata, double timeoutS, bool) override {
        metadata.reset();
        std::unique_lock lock(mutex);
        const double giveUpS = time.crystal->nowS() + timeoutS;
        while (true) {
            while (!runs.empty() && runs[0].left == 0) runs.pop_front();
            const double nowS = time.crystal->nowS();
            const size_t count = runs.empty() ? 0 : std::min(most, runs[0].left);
            if (count > 0 && (metadata.error_code = takeError(runs[0], nowS)) != metadata.ERROR_CODE_NONE) return 0;

            // The timeout is for each packet, so a read that has begun goes on until it is full.
            const bool beginsInTime = count > 0 && nextS(runs[0]) + std::min(count, packetSamples) / rateHz() <= giveUpS;
            const double dueS = beginsInTime ? nextS(runs[0]) + count / rateHz() : giveUpS;
            if (nowS < dueS) {
                commanded.wait_until(lock, time.crystal->deadline(dueS));
            } else if (beginsInTime) {
                return deliver(runs[0], buffers, count, metadata);
            } else {
                metadata.error_code = metadata.ERROR_CODE_TIMEOUT;
                return 0;
            }
        }
    }

  private:
    static constexpr size_t bufferedSamples = bufferedPackets * packetSamples;

    struct Run {
        double startS;
        size_t read, left;
        bool isLate;
    };

    double rateHz() const { return channels[0].tuning().rateHz; }
    double nextS(const Run &run) const { return run.startS + run.read / rateHz(); }

    uhd::rx_metadata_t::error_code_t takeError(Run &run, double nowS) {
        if (run.isLate) {
            run.left = 0;
            return uhd::rx_metadata_t::ERROR_CODE_LATE_COMMAND;
        }
        if (run.left <= bufferedSamples || (nowS - nextS(run)) * rateHz() <= bufferedSamples) return {};

        // UHD starts the stream again by itself, and with it the mixer.
        run.startS = nowS;
        run.read = 0;
        return uhd::rx_metadata_t::ERROR_CODE_OVERFLOW;
    }

    size_t deliver(Run &run, const buffs_type &buffers, size_t count, uhd::rx_metadata_t &metadata) {
        for (size_t place = 0; place < channels.size(); place++) {
            const Samples heard = channels[place].antenna.listen(channels[place].from(run.startS), nextS(run), count);
            std::transform(heard.begin(), heard.end(), static_cast<Sample *>(buffers[place]), [](Sample sample) {
                return Sample(std::clamp(sample.real(), -1.f, 1.f), std::clamp(sample.imag(), -1.f, 1.f));
            });
        }
        metadata.has_time_spec = true;
        metadata.time_spec = time.timeOf(nextS(run));
        run.read += count;
        run.left -= count;
        metadata.end_of_burst = run.left == 0;
        return count;
    }

    const TimeRegister &time;
    const std::vector<Channel> channels;
    std::mutex mutex;
    std::condition_variable commanded;
    std::deque<Run> runs;
};

class TransmitStream : public uhd::tx_streamer {
  public:
    TransmitStream(const TimeRegister &time, std::vector<Channel> channels, bool dropsRestOfBurst)
        : time(time), channels(std::move(channels)), dropsRestOfBurst(dropsRestOfBurst) {}

    size_t get_num_channels() const override { return channels.size(); }
    size_t get_max_num_samps() const override { return packetSamples; }

    size_t send(const buffs_type &buffers, size_t count, const uhd::tx_metadata_t &metadata, double timeoutS) override {
        size_t sent = 0;
        while (sent < count && waitForFrame(timeoutS)) {
            const std::lock_guard lock(mutex);
            const size_t length = std::min(packetSamples, count - sent);
            const bool isTimed = sent == 0 && metadata.has_time_spec;
            admit(isTimed ? std::optional(time.ownS(metadata.time_spec)) : std::nullopt);
            if (state == State::sending) play(buffers, sent, length);
            sent += length;
            const bool isLast = sent == count && metadata.end_of_burst;
            if (isLast && state == State::sending) report(uhd::async_metadata_t::EVENT_CODE_BURST_ACK, busyUntilS);
            if (isLast || (state == State::dropping && !dropsRestOfBurst)) state = State::idle;
        }
        return sent;
    }

    bool recv_async_msg(uhd::async_metadata_t &event, double timeoutS) override {
        std::unique_lock lock(mutex);
        const double giveUpS = time.crystal->nowS() + timeoutS;
        while (true) {
            const double nowS = time.crystal->nowS();
            const double dueS = events.empty() ? INFINITY : time.ownS(events[0].time_spec);
            if (dueS <= nowS) break;
            if (giveUpS <= nowS) return false;
            reported.wait_until(lock, time.crystal->deadline(std::min(dueS, giveUpS)));
        }
        event = events[0];
        events.pop_front();
        return true;
    }

  private:
    enum class State { idle, sending, dropping };

    bool waitForFrame(double timeoutS) {
        if (packetEndsS.size() < bufferedPackets) return true;
        const double giveUpS = time.crystal->nowS() + timeoutS;
        time.crystal->sleepUntil(std::min(packetEndsS[0], giveUpS));
        if (packetEndsS[0] > giveUpS) return false;
        packetEndsS.pop_front();
        return true;
    }

    // The radio looks at a packet when those before it have left.
    void admit(std::optional<double> startS) {
        const double seenS = std::max(time.crystal->nowS(), busyUntilS);
        if (state == State::idle && startS.value_or(seenS) < seenS) {
            report(uhd::async_metadata_t::EVENT_CODE_TIME_ERROR, seenS);
            state = State::dropping;
        } else if (state == State::idle) {
            burstStartS = busyUntilS = startS.value_or(seenS);
            state = State::sending;
        } else if (state == State::sending && busyUntilS < seenS) {
            report(uhd::async_metadata_t::EVENT_CODE_UNDERFLOW, busyUntilS);
            state = State::dropping;
        }
    }

    void play(const buffs_type &buffers, size_t offset, size_t count) {
        for (size_t place = 0; place < channels.size(); place++) {
            const Sample *first = static_cast<const Sample *>(buffers[place]) + offset;
            channels[place].antenna.send(channels[place].from(burstStartS), busyUntilS, {first, first + count});
        }
        busyUntilS += count / channels[0].tuning().rateHz;
        packetEndsS.push_back(busyUntilS);
    }

    void report(uhd::async_metadata_t::event_code_t code, double ownS) {
        for (size_t place = 0; place < channels.size(); place++) events.push_back({place, true, time.timeOf(ownS), code, {}});
        reported.notify_all();
    }

    const TimeRegister &time;
    const std::vector<Channel> channels;
    const bool dropsRestOfBurst;
    std::mutex mutex;
    std::condition_variable reported;
    State state = State::idle;
    double burstStartS = 0, busyUntilS = 0;
    std::deque<double> packetEndsS;
    std::deque<uhd::async_metadata_t> events;
};

} // namespace standin
