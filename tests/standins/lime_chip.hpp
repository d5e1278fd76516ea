// The registers of an LMS7002M: enough of them answer for LimeSuite to tune it. Its calibrations end at once, and change nothing.
#pragma once
#include "air.hpp"

#include <lime/IConnection.h>
#include <lime/LMS7002M.h>

#include <array>
#include <optional>

namespace standin {

class LimeRegisters : public lime::IConnection {
  public:
    LimeRegisters() { banks[0][channelSelect] = channelSelectAtReset, banks[0][revision] = thirdRevision; }

    bool IsOpen() override { return true; }

    int WriteLMS7002MSPI(const uint32_t *words, size_t count, unsigned) override {
        for (size_t i = 0; i < count; i++) {
            const int address = addressIn(words[i]);
            const int selected = address < firstBanked ? 1 : banks[0][channelSelect] & 3;
            if (selected & 1) banks[0][address] = words[i];
            if (selected & 2) banks[1][address] = words[i];
            hasChanged |= address != channelSelect;
        }
        return 0;
    }

    int ReadLMS7002MSPI(const uint32_t *words, uint32_t *values, size_t count, unsigned) override {
        std::transform(words, words + count, values, [this](uint32_t word) { return read(addressIn(word)); });
        return 0;
    }

    std::array<std::array<uint16_t, 0x800>, 2> banks{};
    bool hasChanged = true;

  private:
    enum Address {
        mcuResult = 0x01,
        mcuStatus = 0x03,
        channelSelect = 0x20,
        revision = 0x2f,
        clockVco = 0x8b,
        clockComparators = 0x8c,
        firstBanked = 0x100,
        loVco = 0x121,
        loComparators = 0x123,
    };
    static constexpr uint16_t channelSelectAtReset = 0xfffd, thirdRevision = 0x3841, mcuProgrammed = 0x41;

    static int addressIn(uint32_t word) { return word >> 16 & 0x7ff; }

    // A VCO is too slow, in range or too fast, by its capacitor setting. Here all are in range in the middle.
    static uint16_t withComparators(uint16_t value, uint8_t capacitor) {
        constexpr int shift = 12;
        return (value & ~(3 << shift)) | (capacitor < 100 ? 0 : capacitor < 150 ? 2 : 3) << shift;
    }

    uint16_t read(int address) const {
        const auto &bank = banks[address >= firstBanked && (banks[0][channelSelect] & 3) == 2];
        switch (address) {
        case mcuResult: return 0;
        case mcuStatus: return mcuProgrammed;
        case clockComparators: return withComparators(bank[address], bank[clockVco] >> 1);
        case loComparators: return withComparators(bank[address], bank[loVco] >> 3);
        default: return bank[address];
        }
    }
};

// What the registers mean, by LimeSuite's own formulas. It works on a copy, since reading selects a channel.
class LimeDecoder {
  public:
    LimeDecoder(const Crystal &crystal, double referenceHz) : crystal(crystal) {
        chip.SetConnection(&copy);
        chip.EnableValuesCache(false);
        chip.SetReferenceClk_SX(false, referenceHz);
    }

    Tuning tuning(LimeRegisters &registers, bool sends, int channel) {
        if (std::exchange(registers.hasChanged, false)) copy.banks = registers.banks, known = {};
        auto &found = known[sends][channel];
        if (!found) found = decode(sends, channel == 0 ? chip.ChA : chip.ChB);
        return *found;
    }

  private:
    Tuning decode(bool sends, lime::LMS7002M::Channel channel) {
        // At one carrier, the transmitter's LO serves both directions.
        chip.SetActiveChannel(chip.ChSXR);
        const double loHz = chip.GetFrequencySX(sends || chip.Get_SPI_Reg_bits(LMS7_PD_VCO));
        chip.SetActiveChannel(channel);
        const double gainDb = sends ? chip.GetTRFPAD_dB() : chip.GetRFELNA_dB() + chip.GetRFETIA_dB() + chip.GetRBBPGA_dB();
        const bool mixes = !chip.Get_SPI_Reg_bits(sends ? LMS7_CMIX_BYP_TXTSP : LMS7_CMIX_BYP_RXTSP);
        const bool mixesDown = chip.Get_SPI_Reg_bits(sends ? LMS7_CMIX_SC_TXTSP : LMS7_CMIX_SC_RXTSP);
        // A carrier above the LO is mixed up on the way out, and down on the way in.
        const double mixerHz = mixes ? (mixesDown == sends ? -1 : 1) * chip.GetNCOFrequency(sends, 0) : 0;
        return {&crystal, chip.GetSampleRate(sends, channel), loHz, gainDb, mixerHz};
    }

    const Crystal &crystal;
    LimeRegisters copy;
    lime::LMS7002M chip;
    std::array<std::array<std::optional<Tuning>, 2>, 2> known;
};

} // namespace standin
