// The USB link and the FPGA of a LimeSDR and of a LimeSDR Mini, as a connection of the real LimeSuite. Only its 16-bit link format.
#include "lime_chip.hpp"

#include <lime/ConnectionRegistry.h>
#include <lime/dataTypes.h>

#include <map>

namespace standin {
namespace {

using Packet = lime::FPGA_DataPacket;

constexpr double nominalReceiveGainDb = 30, nominalTransmitGainDb = 45;
constexpr float fullScale = 32768;
constexpr int transfersInFlight = 16;

enum FpgaRegister { channelEnables = 0x07, streamControl = 0x0a, pllStatus = 0x21, testStatus = 0x65, referenceCount = 0x72 };
constexpr uint32_t bothChannels = 3, streamsOn = 1, pllIsDone = 5, testIsDone = 4;
// The reference is counted for this long, by the USB chip's clock.
constexpr double referenceCountS = 16777210 / 100.6e6;

// In the first byte of a packet's header.
constexpr uint8_t transmitWasLate = 1 << 3, ignoresTimestamp = 1 << 4;

struct Board {
    Board(const std::string &name, uint64_t serial, double referenceHz, double offsetPpm)
        : name(name), serial(serial), referenceHz(referenceHz), crystal(offsetPpm),
          receivers{{name + " rx0", nominalReceiveGainDb}, {name + " rx1", nominalReceiveGainDb}},
          transmitters{{name + " tx0", nominalTransmitGainDb}, {name + " tx1", nominalTransmitGainDb}} {}

    const std::string name;
    const uint64_t serial;
    const double referenceHz;
    const Crystal crystal;
    Antenna receivers[2], transmitters[2];
};

// The offsets are assumed, within the 1 ppm of their TCXOs.
Board boards[] = {{"LimeSDR-USB", 1, 30.72e6, 0.7}, {"LimeSDR-Mini", 2, 40e6, -0.9}};

class Link : public LimeRegisters {
  public:
    explicit Link(Board &board) : board(board), decoder(board.crystal, board.referenceHz) {
        const uint32_t count = board.referenceHz * referenceCountS;
        fpga = {{referenceCount, count & 0xffff}, {referenceCount + 1, count >> 16}};
    }

    lime::DeviceInfo GetDeviceInfo() override {
        lime::DeviceInfo info;
        info.deviceName = board.name;
        info.boardSerialNumber = board.serial;
        info.firmwareVersion = info.hardwareVersion = info.gatewareVersion = info.gatewareRevision = info.protocolVersion = "4";
        return info;
    }

    int WriteLMS7002MSPI(const uint32_t *words, size_t count, unsigned chip) override {
        const std::lock_guard lock(mutex);
        return LimeRegisters::WriteLMS7002MSPI(words, count, chip);
    }

    int WriteRegisters(const uint32_t *addresses, const uint32_t *values, size_t count) override {
        const std::lock_guard lock(mutex);
        for (size_t i = 0; i < count; i++) {
            if (addresses[i] == streamControl && (values[i] & ~fpga[streamControl] & streamsOn)) startCounting();
            fpga[addresses[i]] = values[i];
        }
        return 0;
    }

    int ReadRegisters(const uint32_t *addresses, uint32_t *values, size_t count) override {
        const std::lock_guard lock(mutex);
        std::transform(addresses, addresses + count, values, [this](uint32_t address) {
            return address == pllStatus ? pllIsDone : address == testStatus ? testIsDone : fpga[address];
        });
        return 0;
    }

    int ProgramMCU(const uint8_t *, size_t, MCU_PROG_MODE, ProgrammingCallback) override { return 0; }
    int ResetStreamBuffers() override { return 0; }
    int GetBuffersCount() const override { return transfersInFlight; }
    int CheckStreamSize(int packets) const override { return packets; }

    // All reads are equally long, so the handle can be their length in samples.
    int BeginDataReading(char *, uint32_t bytes, int) override { return bytes / sizeof(Packet) * packetSamples(); }

    bool WaitForReading(int samples, unsigned) override {
        // What the transfers in flight could not hold is lost.
        while (nowTicks() - receivedTicks > transfersInFlight * samples) receivedTicks += transfersInFlight * samples;
        board.crystal.sleepUntil(timeOf(receivedTicks + samples));
        return true;
    }

    int FinishDataReading(char *buffer, uint32_t bytes, int) override {
        const std::lock_guard lock(mutex);
        for (auto *packet = reinterpret_cast<Packet *>(buffer); reinterpret_cast<char *>(packet) < buffer + bytes; packet++) {
            packet->reserved[0] = std::exchange(wasLate, false) ? transmitWasLate : 0;
            packet->counter = receivedTicks;
            const double firstS = timeOf(receivedTicks);
            Samples interleaved(lime::samples16InPkt);
            for (int place = 0; place < channels; place++) {
                const int channel = firstChannel + place;
                const Samples heard = board.receivers[channel].listen(tuning(false, channel), firstS, packetSamples());
                for (size_t n = 0; n < heard.size(); n++) interleaved[n * channels + place] = heard[n];
            }
            digitise(interleaved, reinterpret_cast<int16_t *>(packet->data), fullScale);
            receivedTicks += packetSamples();
        }
        return bytes;
    }

    int BeginDataSending(const char *buffer, uint32_t bytes, int) override {
        const std::lock_guard lock(mutex);
        for (const char *next = buffer; next < buffer + bytes;) {
            const auto &packet = *reinterpret_cast<const Packet *>(next);
            const size_t payloadBytes = packet.reserved[1] | packet.reserved[2] << 8;
            play(packet, payloadBytes / sizeof(lime::complex16_t) / channels);
            next += offsetof(Packet, data) + payloadBytes;
        }
        const int handle = sendings++ % transfersInFlight;
        sendingEndsTicks[handle] = busyUntilTicks;
        return handle;
    }

    // The FPGA's buffer is small, so a transfer lasts until about when its samples leave.
    bool WaitForSending(int handle, uint32_t timeoutMs) override {
        const double dueS = timeOf(sendingEndsTicks[handle]), giveUpS = board.crystal.nowS() + timeoutMs * 1e-3;
        board.crystal.sleepUntil(std::min(dueS, giveUpS));
        return dueS <= giveUpS;
    }

    int FinishDataSending(const char *, uint32_t bytes, int) override { return bytes; }

    void AbortSending(int) override {
        for (auto &antenna : board.transmitters) antenna.cancel();
        busyUntilTicks = 0;
    }

  private:
    Tuning tuning(bool sends, int channel) { return decoder.tuning(*this, sends, channel); }
    int packetSamples() const { return lime::samples16InPkt / channels; }
    double timeOf(int64_t ticks) const { return zeroS + ticks / rateHz; }
    int64_t nowTicks() const { return (board.crystal.nowS() - zeroS) * rateHz; }

    void startCounting() {
        channels = fpga[channelEnables] == bothChannels ? 2 : 1;
        firstChannel = fpga[channelEnables] & 1 ? 0 : 1;
        rateHz = tuning(false, firstChannel).rateHz;
        zeroS = board.crystal.nowS();
        receivedTicks = busyUntilTicks = 0;
    }

    // A late packet is dropped, and flagged in the next one that is received.
    void play(const Packet &packet, size_t count) {
        const int64_t seenTicks = std::max(nowTicks(), busyUntilTicks);
        const int64_t startTicks = packet.reserved[0] & ignoresTimestamp ? seenTicks : packet.counter;
        if (startTicks < seenTicks) {
            wasLate = true;
            return;
        }
        const auto *words = reinterpret_cast<const int16_t *>(packet.data);
        for (int place = 0; place < channels; place++) {
            const Samples samples = undigitise(words + 2 * place, count, fullScale, channels);
            board.transmitters[firstChannel + place].send(tuning(true, firstChannel + place), timeOf(startTicks), samples);
        }
        busyUntilTicks = startTicks + count;
    }

    Board &board;
    LimeDecoder decoder;
    std::mutex mutex;
    std::map<uint32_t, uint32_t> fpga;
    int channels = 1, firstChannel = 0;
    double rateHz = 1, zeroS = 0;
    int64_t receivedTicks = 0, busyUntilTicks = 0;
    bool wasLate = false;
    unsigned sendings = 0;
    int64_t sendingEndsTicks[transfersInFlight] = {};
};

struct Entry : lime::ConnectionRegistryEntry {
    Entry() : ConnectionRegistryEntry("StandIn") {}

    std::vector<lime::ConnectionHandle> enumerate(const lime::ConnectionHandle &hint) override {
        std::vector<lime::ConnectionHandle> found;
        for (const auto &board : boards) {
            lime::ConnectionHandle handle;
            handle.name = board.name;
            handle.serial = std::to_string(board.serial);
            handle.index = &board - boards;
            if (hint.serial.empty() || hint.serial == handle.serial) found.push_back(handle);
        }
        return found;
    }

    lime::IConnection *make(const lime::ConnectionHandle &handle) override { return new Link(boards[handle.index]); }
} entry;

} // namespace
} // namespace standin
