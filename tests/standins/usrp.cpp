// Three B210s and an N210, as devices of the real libuhd: its multi_usrp tunes them through their property trees.
#include "usrp_streams.hpp"

#include <uhd/device.hpp>
#include <uhd/exception.hpp>
#include <uhd/property_tree.hpp>
#include <uhd/types/ranges.hpp>
#include <uhd/types/sensors.hpp>
#include <uhd/usrp/mboard_eeprom.hpp>
#include <uhd/usrp/subdev_spec.hpp>
#include <uhd/utils/static.hpp>

namespace standin {
namespace {

using std::string;

struct Model {
    string type, name, frontEnds;
    double masterClockHz, highestReceiveGainDb, highestTransmitGainDb, nominalReceiveGainDb, nominalTransmitGainDb;
};

const Model b210{"b200", "B210", "AB", 16e6, 76, 89.75, 40, 74};
const Model n210{"usrp2", "N210r4", "0", 100e6, 31.5, 31.5, 15, 15};

struct Radio {
    const Model &model;
    string serial;
    // Assumed, within the 2 ppm of their TCXOs.
    double offsetPpm;
    double uptimeS;
};

// Without a type, UHD takes whichever answers first.
const Radio radios[] = {{n210, "B1", 1.9, 412.7}, {b210, "A1", 1.1, 3.2}, {b210, "A2", -1.6, 5.9}, {b210, "B1", 0.4, 8.3}};

// Every radio has a cable for its 10 MHz, and one for its PPS.
const Crystal distributor(0.01);

// The AD9361's VCO runs at 6 to 12 GHz in whole steps, and is divided by a power of two.
double b210LoHz(double wantedHz) {
    constexpr double referenceHz = 80e6, stepHz = referenceHz / 8388593;
    const double divider = std::max(2.0, std::exp2(std::ceil(std::log2(6e9 / wantedHz))));
    return wantedHz - std::fmod(std::fmod(wantedHz * divider, referenceHz), stepHz) / divider;
}

// One direction. Its channels share the LO and the rate.
struct Side {
    struct FrontEnd {
        Antenna antenna;
        double gainDb = 0, mixerHz = 0;
    };

    double rateHz = 1e6, loHz = 1e9;
    std::deque<FrontEnd> frontEnds;
    size_t streamedChannels = 0;
};

class Usrp : public uhd::device {
  public:
    explicit Usrp(const Radio &radio) : model(radio.model), own(radio.offsetPpm), time{&own, radio.uptimeS, model.masterClockHz} {
        _type = USRP;
        _tree = uhd::property_tree::make();
        _tree->create<string>("/name").set(model.name);
        uhd::usrp::mboard_eeprom_t eeprom;
        eeprom["serial"] = radio.serial;
        eeprom["name"] = "";
        add("eeprom", eeprom);
        add("name", model.name);
        addClocks();
        addSide("rx", receiver, radio.serial);
        addSide("tx", transmitter, radio.serial);
    }

    uhd::rx_streamer::sptr get_rx_stream(const uhd::stream_args_t &arguments) override {
        return std::make_shared<ReceiveStream>(time, open(receiver, arguments));
    }

    uhd::tx_streamer::sptr get_tx_stream(const uhd::stream_args_t &arguments) override {
        const bool dropsRestOfBurst = arguments.args.get("underflow_policy", "") == "next_burst";
        return std::make_shared<TransmitStream>(time, open(transmitter, arguments), dropsRestOfBurst);
    }

    bool recv_async_msg(uhd::async_metadata_t &, double) override { return false; }

  private:
    template <class T> uhd::property<T> &create(const string &path) { return _tree->create<T>("/mboards/0/" + path); }
    template <class T> uhd::property<T> &add(const string &path, const T &value) { return create<T>(path).set(value); }

    // A number that the tree keeps in a member, as the radio rounds it.
    void bind(const string &path, double &member, std::function<double(double)> round) {
        create<double>(path)
            .set_coercer(round)
            .add_coerced_subscriber([&member](double value) { member = value; })
            .set_publisher([&member] { return member; });
    }

    void addClocks() {
        bind("tick_rate", time.masterClockHz, [this](double rateHz) { return &model == &b210 ? rateHz : model.masterClockHz; });
        add<string>("clock_source/value", "internal").add_coerced_subscriber([this](const string &source) {
            time.crystal = source == "external" ? &distributor : &own;
        });
        add<string>("time_source/value", "none").add_coerced_subscriber([this](const string &source) {
            seesPps = source == "external";
        });
        create<uhd::sensor_value_t>("sensors/ref_locked").set_publisher([this] {
            return uhd::sensor_value_t("Ref", time.crystal == &distributor, "locked", "unlocked");
        });
        create<uhd::time_spec_t>("time/now").set_publisher([this] { return latchPps(), time.timeOf(time.crystal->nowS()); });
        create<uhd::time_spec_t>("time/pps")
            .set_publisher([this] { return latchPps(), seesPps ? time.timeOf(lastPpsS()) : uhd::time_spec_t(); })
            .add_coerced_subscriber([this](const uhd::time_spec_t &value) { nextPps = {lastPpsS() + 1, value}; });
    }

    double lastPpsS() const { return std::floor(distributor.nowS()) / distributor.speed * time.crystal->speed; }

    void latchPps() {
        if (!nextPps || !seesPps || time.crystal->nowS() < nextPps->first) return;
        time.offsetS = nextPps->second.get_real_secs() - nextPps->first;
        nextPps.reset();
    }

    void addSide(const string &direction, Side &side, const string &serial) {
        const bool sends = &side == &transmitter;
        const double highestGainDb = sends ? model.highestTransmitGainDb : model.highestReceiveGainDb;
        const auto roundRate = [this](double rateHz) { return time.masterClockHz / std::round(time.masterClockHz / rateHz); };
        const auto asItIs = [](double value) { return value; };
        string subdevices;
        for (const char name : model.frontEnds) {
            const string number = std::to_string(side.frontEnds.size());
            const string dsp = direction + "_dsps/" + number, board = "dboards/A/" + direction + "_frontends/" + name;
            const double nominalGainDb = sends ? model.nominalTransmitGainDb : model.nominalReceiveGainDb;
            side.frontEnds.push_back({{model.name + " " + serial + " " + direction + number, nominalGainDb}});
            bind(dsp + "/rate/value", side.rateHz, roundRate);
            bind(dsp + "/freq/value", side.frontEnds.back().mixerHz, asItIs);
            create<uhd::meta_range_t>(dsp + "/freq/range").set_publisher([this] {
                return uhd::meta_range_t(-time.masterClockHz / 2, time.masterClockHz / 2);
            });
            add(board + "/name", model.name);
            bind(board + "/freq/value", side.loHz, &model == &b210 ? b210LoHz : +asItIs);
            add(board + "/freq/range", uhd::meta_range_t(50e6, 6e9));
            add(board + "/use_lo_offset", false);
            add(board + "/bandwidth/value", 56e6);
            bind(board + "/gains/PGA/value", side.frontEnds.back().gainDb, asItIs);
            add(board + "/gains/PGA/range", uhd::meta_range_t(0, highestGainDb, 0.25));
            add(board + "/gain/agc/enable", false);
            add<string>(board + "/antenna/value", sends ? "TX/RX" : "RX2");
            subdevices += string(" A:") + name;
        }
        add(direction + "_subdev_spec", uhd::usrp::subdev_spec_t(subdevices));
        add(direction + "_codecs/A/name", model.name);
        create<int>(direction + "_codecs/A/gains");
    }

    std::vector<Channel> open(Side &side, const uhd::stream_args_t &arguments) {
        if (arguments.cpu_format != "fc32") throw uhd::value_error("the stand-in streams only fc32");
        side.streamedChannels = arguments.channels.size();
        if (receiver.streamedChannels + transmitter.streamedChannels == 3) {
            throw uhd::runtime_error("two channels one way and one the other way are not possible");
        }

        // UHD counts a receiver's mixer downwards.
        const double sign = &side == &transmitter ? 1 : -1;
        std::vector<Channel> channels;
        for (const size_t number : arguments.channels) {
            auto &frontEnd = side.frontEnds.at(number);
            channels.push_back({frontEnd.antenna, [this, &side, &frontEnd, sign] {
                                    return Tuning{time.crystal, side.rateHz, side.loHz, frontEnd.gainDb, sign * frontEnd.mixerHz};
                                }});
        }
        return channels;
    }

    const Model &model;
    const Crystal own;
    TimeRegister time;
    bool seesPps = false;
    // The next edge in own seconds, and what the time register is to read there.
    std::optional<std::pair<double, uhd::time_spec_t>> nextPps;
    Side receiver, transmitter;
};

// As UHD's own finders, it heeds the type and the serial number, and not the product.
bool matches(const Radio &radio, const uhd::device_addr_t &hint) {
    return hint.get("type", radio.model.type) == radio.model.type && hint.get("serial", radio.serial) == radio.serial;
}

uhd::device_addrs_t find(const uhd::device_addr_t &hint) {
    uhd::device_addrs_t found;
    for (const auto &radio : radios) {
        if (matches(radio, hint)) found.emplace_back("type=" + radio.model.type + ",serial=" + radio.serial);
    }
    return found;
}

uhd::device::sptr make(const uhd::device_addr_t &address) {
    const auto *radio = std::find_if(std::begin(radios), std::end(radios), [&](auto &one) { return matches(one, address); });
    // Never freed, since what it has sent stays in the air.
    return {new Usrp(*radio), [](uhd::device *) {}};
}

UHD_STATIC_BLOCK(registerStandIns) { uhd::device::register_device(find, make, uhd::device::USRP); }

} // namespace
} // namespace standin
