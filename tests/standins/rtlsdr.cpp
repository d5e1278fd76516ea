// The registers of an RTL2832U and its R820T tuner, beneath the real librtlsdr.
#include "usb.hpp"

#include <array>

namespace standin {
namespace {

constexpr uint16_t vendorId = 0x0bda, productId = 0x2838;
constexpr double crystalHz = 28.8e6;
// Assumed.
constexpr double offsetPpm = -18;
constexpr size_t fifoSamples = 1024;
constexpr float fullScale = 128;
// The tuner's 49.6 dB, spread evenly over its steps.
constexpr double gainStepDb = 49.6 / 29, nominalGainDb = 20;

// A request's index holds the block in its high byte, and a page of the demodulator in its low half-byte.
enum Block { demodulatorBlock = 0, usbBlock = 1, i2cBlock = 6 };
constexpr int tuningPage = 1;
constexpr uint16_t endpointControl = 0x2148, tunerAddress = 0x34;
enum DemodulatorRegister { intermediateFrequency = 0x19, resampleRatio = 0x9f };
enum TunerRegister { lnaGain = 0x05, mixerGain = 0x07, loDivider = 0x10, pllInteger = 0x14, pllFraction = 0x15 };

// As read, with each byte's bits reversed: the chip's mark, a locked PLL, and a VCO and a filter in mid-range.
constexpr uint8_t tunerStatus[] = {0x69, 0, 0x02, 0, 0x14};

class RtlSdr : public libusb_device {
  public:
    RtlSdr() : libusb_device({vendorId, productId, "Realtek", "RTL2838UHIDIR", "00000001"}, offsetPpm) {}

    bool control(bool isRead, uint8_t, uint16_t value, uint16_t index, uint8_t *data, uint16_t length) override {
        const int block = index >> 8;
        if (block == i2cBlock) {
            if (value != tunerAddress) return false;
            if (isRead) std::copy_n(tunerStatus, std::min<size_t>(length, sizeof tunerStatus), data);
            if (!isRead) std::copy(data + 1, data + length, &tuner[data[0]]);
        } else if (block == demodulatorBlock && !isRead && (index & 0xf) == tuningPage) {
            std::copy_n(data, length, &demodulator[value >> 8]);
        } else if (block == usbBlock && value == endpointControl) {
            fifo.restart();
        }
        return true;
    }

    Schedule submit(const libusb_transfer &transfer) override { return fifo.receive(samplesIn(transfer), rateHz()); }

    void fill(libusb_transfer &transfer, double firstS) override {
        const double gainDb = gainStepDb * ((tuner[lnaGain] & 0xf) + (tuner[mixerGain] & 0xf));
        const Tuning tuning{&crystal, rateHz(), loHz(), gainDb, mixerHz()};
        digitise(antenna.listen(tuning, firstS, samplesIn(transfer)), transfer.buffer, fullScale, fullScale);
    }

  private:
    // The demodulator's numbers are fractions of the crystal's rate, with 22 bits after the point.
    static constexpr double one = 1 << 22;

    uint32_t number(int first, int bytes) const {
        uint32_t sum = 0;
        for (int i = 0; i < bytes; i++) sum = sum << 8 | demodulator[first + i];
        return sum;
    }

    double rateHz() const {
        const uint32_t ratio = number(resampleRatio, 4), signBit = 1 << 27;
        return crystalHz * one / (ratio | (ratio & signBit) << 1);
    }

    // Negative, since the LO lies above the carrier.
    double mixerHz() const { return crystalHz * (number(intermediateFrequency, 3) - one) / one; }

    double loHz() const {
        const int integer = 13 + 4 * (tuner[pllInteger] & 0x3f) + (tuner[pllInteger] >> 6);
        const double fraction = (tuner[pllFraction + 1] << 8 | tuner[pllFraction]) / 65536.0;
        return 2 * crystalHz * (integer + fraction) / (2 << (tuner[loDivider] >> 5));
    }

    Antenna antenna{"rtlsdr", nominalGainDb};
    SampleFifo fifo{crystal, fifoSamples};
    // With room for a write that begins at the last address.
    std::array<uint8_t, 512> tuner{}, demodulator{};
};

} // namespace

libusb_device *rtlSdr() { return new RtlSdr; }

} // namespace standin
