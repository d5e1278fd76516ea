// The air that all stand-ins of one process share: a flat path between any two antennas, and noise. It has no surface.
#pragma once
#include "crystal.hpp"

#include <algorithm>
#include <complex>
#include <string>
#include <utility>

namespace standin {

// Full scale is 1.
using Sample = std::complex<float>;
using Samples = std::vector<Sample>;

// One channel of a radio, as its registers set it. Rates and times are by its crystal.
struct Tuning {
    const Crystal *crystal;
    double rateHz;
    double loHz;
    double gainDb;
    // The digital mixer moves the carrier this far above the LO, and has phase 0 at this time.
    double mixerHz = 0;
    double mixerStartS = 0;
};

// One channel's way into the air, or out of it. Its tunings are logged to the file that IRSFL_STANDIN_LOG names.
class Antenna {
  public:
    // The air's levels hold at the nominal gain, which is that of the radio's example bench.
    Antenna(std::string name, double nominalGainDb) : name(std::move(name)), nominalGainDb(nominalGainDb) {}

    void send(const Tuning &tuning, double firstS, const Samples &samples);

    // Takes back what has not left yet.
    void cancel();

    Samples listen(const Tuning &tuning, double firstS, size_t count);

    const std::string name;

  private:
    float amplitude(const Tuning &tuning);

    const double nominalGainDb;
    Tuning logged{};
};

// A converter's output: I and Q in turn, rounded and clipped. Offset binary has its zero in the middle.
template <class Word> void digitise(const Samples &samples, Word *words, float fullScale, float zero = 0) {
    const auto *parts = reinterpret_cast<const float *>(samples.data());
    for (size_t i = 0, count = 2 * samples.size(); i < count; i++) {
        // Truncation rounds down only above 0, and is many times quicker than a call to round.
        const int raised = std::min(std::max(parts[i] * fullScale + fullScale + 0.5f, 0.f), 2 * fullScale - 1);
        words[i] = raised + int(zero - fullScale);
    }
}

// One channel of words that hold I and Q of each channel in turn.
template <class Word> Samples undigitise(const Word *words, size_t count, float fullScale, size_t channels = 1) {
    Samples samples(count);
    for (size_t n = 0; n < count; n++) samples[n] = Sample(words[2 * channels * n], words[2 * channels * n + 1]) / fullScale;
    return samples;
}

} // namespace standin
