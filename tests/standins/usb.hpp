// A radio on the stand-in for libusb. All calls are made under one lock.
#pragma once
#include "air.hpp"

#include <libusb-1.0/libusb.h>

#include <memory>

// libusb leaves this type to its implementation.
struct libusb_device {
    struct Identity {
        uint16_t vendor, product;
        std::string maker, name, serial;
    };

    // When a transfer's first sample is taken or sent, and when the transfer completes, by the crystal.
    struct Schedule {
        double firstS, dueS;
    };

    libusb_device(Identity identity, double offsetPpm) : identity(std::move(identity)), crystal(offsetPpm) {}
    virtual ~libusb_device() = default;

    // A vendor's request, which fills or reads the data. False if the device stalls it.
    virtual bool control(bool isRead, uint8_t request, uint16_t value, uint16_t index, uint8_t *data, uint16_t length) = 0;
    virtual Schedule submit(const libusb_transfer &transfer) = 0;
    virtual void fill(libusb_transfer &transfer, double firstS) = 0;

    const Identity identity;
    const standin::Crystal crystal;
    bool isClaimed = false;
};

namespace standin {

std::vector<libusb_device *> hackRfs();
libusb_device *rtlSdr();

// Both radios move one byte for I and one for Q.
inline size_t samplesIn(const libusb_transfer &transfer) { return transfer.length / 2; }

// The converter's sample count as a bulk endpoint sees it. If the host has no transfer ready, the count slips without a word.
class SampleFifo {
  public:
    SampleFifo(const Crystal &crystal, size_t depthSamples) : crystal(crystal), depthSamples(depthSamples) {}

    void restart() { nextS = crystal.nowS(); }

    // It completes with its last sample. What the FIFO could not hold until now is lost.
    libusb_device::Schedule receive(size_t count, double rateHz) {
        const double firstS = take(count, rateHz, crystal.nowS() - depthSamples / rateHz);
        return {firstS, nextS};
    }

    // It completes when its last sample is in the FIFO. If that ran dry, zeros have left until now.
    libusb_device::Schedule transmit(size_t count, double rateHz) {
        const double firstS = take(count, rateHz, crystal.nowS());
        return {firstS, nextS - depthSamples / rateHz};
    }

  private:
    double take(size_t count, double rateHz, double earliestS) {
        const double firstS = nextS + std::max(0.0, std::ceil((earliestS - nextS) * rateHz)) / rateHz;
        nextS = firstS + count / rateHz;
        return firstS;
    }

    const Crystal &crystal;
    const size_t depthSamples;
    double nextS = 0;
};

} // namespace standin
