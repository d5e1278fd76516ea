// Takes the place of libbladeRF 2022.11, with one bladeRF 2.0. Beneath that library lies a whole AD9361, which is not modelled.
#include "bladerf_streams.hpp"

#include <cstring>
#include <optional>

using namespace standin;

namespace {

constexpr char serialNumber[] = "000000000000000000000000000000a1";
// Assumed, within the 1 ppm of its TCXO.
constexpr double offsetPpm = -0.5;
constexpr double nominalReceiveGainDb = 30, nominalTransmitGainDb = 45;
constexpr bladerf_frequency carrierAtResetHz = 2400000000;

// The gain that callers see is the chip's and an offset, which for the receiver depends on the band.
struct GainScale {
    bladerf_frequency belowHz;
    int offsetDb;
    bladerf_range range;
};

constexpr GainScale transmitScale{UINT64_MAX, 66, {-23750, 66000, 250, 0.001f}};
constexpr GainScale receiveScales[] = {
    {1300000000, -17, {-16, 60, 1, 1}},
    {4000000000, -11, {-15, 60, 1, 1}},
    {UINT64_MAX, -2, {-12, 60, 1, 1}},
};
constexpr bladerf_range bandwidthRange{200000, 56000000, 1, 1};

bladerf_direction directionOf(int channelOrLayout) { return bladerf_direction(channelOrLayout & BLADERF_DIRECTION_MASK); }

} // namespace

// Arrays of two are by direction, and those of four by libbladeRF's channel number.
struct bladerf {
    Counter counter{Crystal(offsetPpm)};
    Antenna antennas[4] = {{"bladerf rx0", nominalReceiveGainDb},
                           {"bladerf tx0", nominalTransmitGainDb},
                           {"bladerf rx1", nominalReceiveGainDb},
                           {"bladerf tx1", nominalTransmitGainDb}};
    int chipGainsDb[4] = {};
    bladerf_frequency carriersHz[2] = {carrierAtResetHz, carrierAtResetHz};
    bladerf_bandwidth bandwidthsHz[2] = {18000000, 18000000};
    std::optional<ReceiveStream> receiver;
    std::optional<TransmitStream> transmitter;

    const GainScale &scale(bladerf_channel channel) const {
        const auto holdsCarrier = [this](const GainScale &band) { return carriersHz[BLADERF_RX] < band.belowHz; };
        return BLADERF_CHANNEL_IS_TX(channel) ? transmitScale : *std::find_if(receiveScales, std::end(receiveScales), holdsCarrier);
    }

    int gainDb(bladerf_channel channel) const { return chipGainsDb[channel] + scale(channel).offsetDb; }

    Tuning tuning(bladerf_channel channel) const {
        return {&counter.crystal, counter.rateHz, double(carriersHz[directionOf(channel)]), double(gainDb(channel))};
    }
};

void bladerf_version(struct bladerf_version *version) { *version = {2, 4, 1, "2.4.1"}; }

int bladerf_get_device_list(bladerf_devinfo **devices) {
    static bladerf_devinfo only;
    std::strcpy(only.serial, serialNumber);
    *devices = &only;
    return 1;
}

void bladerf_free_device_list(bladerf_devinfo *) {}
void bladerf_init_devinfo(bladerf_devinfo *info) { *info = {}; }
bool bladerf_devinfo_matches(const bladerf_devinfo *, const bladerf_devinfo *) { return true; }
const char *bladerf_backend_str(bladerf_backend) { return "libusb"; }

int bladerf_open_with_devinfo(bladerf **device, bladerf_devinfo *) {
    static bladerf only;
    *device = &only;
    return 0;
}

void bladerf_close(bladerf *) {}
const char *bladerf_get_board_name(bladerf *) { return "bladerf2"; }
size_t bladerf_get_channel_count(bladerf *, bladerf_direction) { return 2; }

int bladerf_get_serial_struct(bladerf *, bladerf_serial *serial) {
    std::strcpy(serial->serial, serialNumber);
    return 0;
}

int bladerf_set_gain(bladerf *device, bladerf_channel channel, bladerf_gain gainDb) {
    const auto &[belowHz, offsetDb, range] = device->scale(channel);
    const int withinDb = std::clamp<int>(gainDb, range.min * range.scale, std::lround(range.max * range.scale));
    device->chipGainsDb[channel] = withinDb - offsetDb;
    return 0;
}

int bladerf_get_gain(bladerf *device, bladerf_channel channel, bladerf_gain *gainDb) {
    *gainDb = device->gainDb(channel);
    return 0;
}

int bladerf_get_gain_range(bladerf *device, bladerf_channel channel, const bladerf_range **range) {
    *range = &device->scale(channel).range;
    return 0;
}

int bladerf_set_frequency(bladerf *device, bladerf_channel channel, bladerf_frequency carrierHz) {
    device->carriersHz[directionOf(channel)] = carrierHz;
    return 0;
}

int bladerf_get_frequency(bladerf *device, bladerf_channel channel, bladerf_frequency *carrierHz) {
    *carrierHz = device->carriersHz[directionOf(channel)];
    return 0;
}

int bladerf_set_bandwidth(bladerf *device, bladerf_channel channel, bladerf_bandwidth bandwidthHz, bladerf_bandwidth *) {
    device->bandwidthsHz[directionOf(channel)] = bandwidthHz;
    return 0;
}

int bladerf_get_bandwidth(bladerf *device, bladerf_channel channel, bladerf_bandwidth *bandwidthHz) {
    *bandwidthHz = device->bandwidthsHz[directionOf(channel)];
    return 0;
}

int bladerf_get_bandwidth_range(bladerf *, bladerf_channel, const bladerf_range **range) {
    *range = &bandwidthRange;
    return 0;
}

int bladerf_set_rational_sample_rate(bladerf *device, bladerf_channel, bladerf_rational_rate *rate, bladerf_rational_rate *) {
    device->counter.rateHz = rate->integer;
    return 0;
}

int bladerf_get_rational_sample_rate(bladerf *device, bladerf_channel, bladerf_rational_rate *rate) {
    *rate = {uint64_t(device->counter.rateHz), 0, 1};
    return 0;
}

int bladerf_get_timestamp(bladerf *device, bladerf_direction, bladerf_timestamp *ticks) {
    *ticks = device->counter.nowTicks();
    return 0;
}

int bladerf_config_gpio_read(bladerf *, uint32_t *bits) {
    *bits = BLADERF_GPIO_TIMESTAMP;
    return 0;
}

// The module clears this bit to set the counter back.
int bladerf_config_gpio_write(bladerf *device, uint32_t bits) {
    if (bits & BLADERF_GPIO_TIMESTAMP) return 0;
    device->counter.zeroS = device->counter.crystal.nowS();
    if (device->receiver) device->receiver->restart();
    return 0;
}

int bladerf_enable_module(bladerf *device, bladerf_channel channel, bool isEnabled) {
    if (!isEnabled) device->antennas[channel].cancel();
    return 0;
}

int bladerf_sync_config(bladerf *device, bladerf_channel_layout layout, bladerf_format format, unsigned buffers,
                        unsigned bufferRoomSamples, unsigned transfers, unsigned) {
    if (format != BLADERF_FORMAT_SC16_Q11_META || layout == BLADERF_RX_X2) return BLADERF_ERR_UNSUPPORTED;
    const Buffering buffering{buffers, transfers, bufferRoomSamples / messageRoomSamples * messageSamples};
    if (layout == BLADERF_RX_X1) {
        device->receiver.emplace(device->counter, buffering, [device](double firstS, size_t count) {
            return device->antennas[BLADERF_CHANNEL_RX(0)].listen(device->tuning(BLADERF_CHANNEL_RX(0)), firstS, count);
        });
    } else {
        const auto send = [device](size_t number, double firstS, const Samples &samples) {
            device->antennas[BLADERF_CHANNEL_TX(number)].send(device->tuning(BLADERF_CHANNEL_TX(number)), firstS, samples);
        };
        device->transmitter.emplace(device->counter, buffering, layout == BLADERF_TX_X2 ? 2 : 1, send);
    }
    return 0;
}

int bladerf_sync_rx(bladerf *device, void *words, unsigned count, bladerf_metadata *metadata, unsigned timeoutMs) {
    return device->receiver->read(static_cast<int16_t *>(words), count, *metadata, timeoutMs);
}

int bladerf_sync_tx(bladerf *device, const void *words, unsigned count, bladerf_metadata *metadata, unsigned timeoutMs) {
    return device->transmitter->write(static_cast<const int16_t *>(words), count, *metadata, timeoutMs);
}
