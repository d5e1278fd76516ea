// How libbladeRF 2022.11 and the FPGA buffer timed samples: in messages with a timestamp each, and in whole buffers of those.
#pragma once
#include "air.hpp"

#include <libbladeRF.h>

#include <deque>
#include <functional>

namespace standin {

// A message's header takes the room of four samples.
constexpr size_t messageRoomSamples = 512, messageSamples = 508;
constexpr float fullScale = 2048;

struct Counter {
    const Crystal crystal;
    double rateHz = 1, zeroS = 0;

    double timeOf(uint64_t ticks) const { return zeroS + ticks / rateHz; }
    uint64_t nowTicks() const { return (crystal.nowS() - zeroS) * rateHz; }

    // False if the timeout comes first. A timeout of 0 never does.
    bool waitUntil(uint64_t ticks, unsigned timeoutMs) const {
        const double giveUpS = timeoutMs == 0 ? INFINITY : crystal.nowS() + timeoutMs * 1e-3;
        crystal.sleepUntil(std::min(timeOf(ticks), giveUpS));
        return timeOf(ticks) <= giveUpS;
    }
};

struct Buffering {
    size_t buffers, transfers, bufferSamples;
};

// One channel. It streams from the first read on, whether or not anybody reads.
class ReceiveStream {
  public:
    using Listen = std::function<Samples(double firstS, size_t count)>;

    ReceiveStream(const Counter &counter, Buffering buffering, Listen listen)
        : counter(counter), buffering(buffering), listen(std::move(listen)) {}

    // The counter has been set back.
    void restart() { full.clear(), offset = toDrop = 0, isRunning = false; }

    int read(int16_t *words, size_t count, bladerf_metadata &metadata, unsigned timeoutMs) {
        if (!std::exchange(isRunning, true)) arrivingTicks = counter.nowTicks();
        metadata.status = metadata.actual_count = 0;
        while (metadata.actual_count < count) {
            if (!waitForBuffer(timeoutMs)) return BLADERF_ERR_TIMEOUT;
            const uint64_t nextTicks = full[0] + offset;
            if (metadata.actual_count == 0 && (metadata.flags & BLADERF_META_FLAG_RX_NOW)) metadata.timestamp = nextTicks;
            const uint64_t wantedTicks = metadata.timestamp + metadata.actual_count;
            if (wantedTicks < nextTicks) {
                metadata.status = BLADERF_META_STATUS_OVERRUN;
                return metadata.actual_count > 0 ? 0 : BLADERF_ERR_TIME_PAST;
            }

            offset = std::min<uint64_t>(wantedTicks - full[0], buffering.bufferSamples);
            const size_t taken = std::min(count - metadata.actual_count, buffering.bufferSamples - offset);
            digitise(listen(counter.timeOf(wantedTicks), taken), words + 2 * metadata.actual_count, fullScale);
            metadata.actual_count += taken;
            if ((offset += taken) == buffering.bufferSamples) full.pop_front(), offset = 0;
        }
        return 0;
    }

  private:
    // When a buffer finds no room, the library drops it and all others that are in flight.
    void takeArrivals(uint64_t untilTicks) {
        for (; arrivingTicks + buffering.bufferSamples <= untilTicks; arrivingTicks += buffering.bufferSamples) {
            if (toDrop == 0 && full.size() == buffering.buffers - buffering.transfers) toDrop = buffering.transfers;
            if (toDrop == 0) {
                full.push_back(arrivingTicks);
            } else {
                toDrop--;
            }
        }
    }

    bool waitForBuffer(unsigned timeoutMs) {
        takeArrivals(counter.nowTicks());
        if (!full.empty()) return true;
        const uint64_t dueTicks = arrivingTicks + (toDrop + 1) * buffering.bufferSamples;
        if (counter.waitUntil(dueTicks, timeoutMs)) takeArrivals(dueTicks);
        return !full.empty();
    }

    const Counter &counter;
    const Buffering buffering;
    const Listen listen;
    bool isRunning = false;
    // Each full buffer's first tick, and how much of the oldest has been read.
    std::deque<uint64_t> full;
    size_t offset = 0, toDrop = 0;
    uint64_t arrivingTicks = 0;
};

class TransmitStream {
  public:
    using Send = std::function<void(size_t channel, double firstS, const Samples &)>;

    TransmitStream(const Counter &counter, Buffering buffering, size_t channels, Send send)
        : counter(counter), buffering(buffering), channels(channels), send(std::move(send)) {}

    // The count is over all channels.
    int write(const int16_t *words, size_t count, const bladerf_metadata &metadata, unsigned timeoutMs) {
        if (metadata.flags & (BLADERF_META_FLAG_TX_NOW | BLADERF_META_FLAG_TX_UPDATE_TIMESTAMP)) return BLADERF_ERR_UNSUPPORTED;
        if (metadata.flags & BLADERF_META_FLAG_TX_BURST_START) {
            if (metadata.timestamp < stampTicks) return BLADERF_ERR_TIME_PAST;
            stampTicks = metadata.timestamp;
        }

        const size_t bufferWords = 2 * buffering.bufferSamples;
        filling.insert(filling.end(), words, words + 2 * count);
        if (metadata.flags & BLADERF_META_FLAG_TX_BURST_END) {
            filling.resize((filling.size() + bufferWords - 1) / bufferWords * bufferWords);
        }
        for (; filling.size() >= bufferWords; filling.erase(filling.begin(), filling.begin() + bufferWords)) {
            if (bufferEndsTicks.size() == buffering.buffers) {
                if (!counter.waitUntil(bufferEndsTicks[0], timeoutMs)) return BLADERF_ERR_TIMEOUT;
                bufferEndsTicks.pop_front();
            }
            for (size_t word = 0; word < bufferWords; word += 2 * messageSamples) play(&filling[word]);
            bufferEndsTicks.push_back(busyUntilTicks);
        }
        return 0;
    }

  private:
    // The FPGA sends a late message late, and tells nobody.
    void play(const int16_t *words) {
        const uint64_t startTicks = std::max({stampTicks, busyUntilTicks, counter.nowTicks()});
        const size_t count = messageSamples / channels;
        for (size_t channel = 0; channel < channels; channel++) {
            send(channel, counter.timeOf(startTicks), undigitise(words + 2 * channel, count, fullScale, channels));
        }
        busyUntilTicks = startTicks + count;
        // This release's fault: with two channels it counts the samples of both as time.
        stampTicks += messageSamples;
    }

    const Counter &counter;
    const Buffering buffering;
    const size_t channels;
    const Send send;
    std::vector<int16_t> filling;
    std::deque<uint64_t> bufferEndsTicks;
    uint64_t stampTicks = 0, busyUntilTicks = 0;
};

} // namespace standin
