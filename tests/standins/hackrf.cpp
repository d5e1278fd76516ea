// The firmware of three HackRF Ones, beneath the real libhackrf.
#include "usb.hpp"

#include <cstring>

namespace standin {
namespace {

enum Request : uint8_t {
    setMode = 1,
    readClockChip = 5,
    setSampleRate = 6,
    setFilter = 7,
    readBoardId = 14,
    readVersion = 15,
    setFrequency = 16,
    enableAmplifier = 17,
    readSerial = 18,
    setLnaGain = 19,
    setVgaGain = 20,
    setTransmitGain = 21,
    enableAntennaPower = 23,
};

constexpr uint16_t vendorId = 0x1d50, productId = 0x6089;
constexpr uint8_t boardId = 2, onOwnCrystal = 0x51, accepted = 1;
constexpr char version[] = "2022.09.1";
constexpr size_t fifoSamples = 16384;
constexpr float fullScale = 128;
constexpr double amplifierDb = 14, nominalGainDb = 40;

std::string serialText(uint32_t serial, int digits) {
    char text[33];
    std::snprintf(text, sizeof text, "%0*x", digits, serial);
    return text;
}

uint32_t wordAt(const uint8_t *data, int place) {
    uint32_t word;
    std::memcpy(&word, data + place * sizeof word, sizeof word);
    return word;
}

class HackRf : public libusb_device {
  public:
    HackRf(uint32_t serial, double offsetPpm)
        : libusb_device({vendorId, productId, "Great Scott Gadgets", "HackRF One", serialText(serial, 32)}, offsetPpm),
          serial(serial), antenna("hackrf " + serialText(serial, 0), nominalGainDb) {}

    bool control(bool, uint8_t request, uint16_t value, uint16_t index, uint8_t *data, uint16_t length) override {
        switch (request) {
        case setMode: antenna.cancel(), fifo.restart(); break;
        case setSampleRate: rateHz = double(wordAt(data, 0)) / wordAt(data, 1); break;
        case setFrequency: carrierHz = wordAt(data, 0) * 1e6 + wordAt(data, 1); break;
        case enableAmplifier: isAmplified = value; break;
        case setLnaGain: lnaDb = index, *data = accepted; break;
        case setVgaGain: vgaDb = index, *data = accepted; break;
        case setTransmitGain: transmitDb = index, *data = accepted; break;
        case readBoardId: *data = boardId; break;
        case readClockChip: *data = onOwnCrystal; break;
        case readVersion: std::memcpy(data, version, sizeof version); break;
        case readSerial: std::memcpy(data + length - sizeof serial, &serial, sizeof serial); break;
        case setFilter:
        case enableAntennaPower: break;
        default: return false;
        }
        return true;
    }

    Schedule submit(const libusb_transfer &transfer) override {
        const size_t count = samplesIn(transfer);
        if (transfer.endpoint & LIBUSB_ENDPOINT_IN) return fifo.receive(count, rateHz);

        const Schedule schedule = fifo.transmit(count, rateHz);
        const auto *words = reinterpret_cast<const int8_t *>(transfer.buffer);
        const bool isSilent = words[0] == 0 && std::memcmp(words, words + 1, transfer.length - 1) == 0;
        if (!isSilent) antenna.send(tuning(transmitDb), schedule.firstS, undigitise(words, count, fullScale));
        return schedule;
    }

    void fill(libusb_transfer &transfer, double firstS) override {
        const Samples heard = antenna.listen(tuning(lnaDb + vgaDb), firstS, samplesIn(transfer));
        digitise(heard, reinterpret_cast<int8_t *>(transfer.buffer), fullScale);
    }

  private:
    Tuning tuning(double gainDb) const { return {&crystal, rateHz, carrierHz, gainDb + (isAmplified ? amplifierDb : 0)}; }

    const uint32_t serial;
    Antenna antenna;
    SampleFifo fifo{crystal, fifoSamples};
    double rateHz = 10e6, carrierHz = 0;
    double lnaDb = 0, vgaDb = 0, transmitDb = 0;
    bool isAmplified = false;
};

} // namespace

// The offsets are assumed, within the 20 ppm of its crystal.
std::vector<libusb_device *> hackRfs() { return {new HackRf(0xA1, 12), new HackRf(0xA2, -15), new HackRf(0xB1, -3)}; }

} // namespace standin
