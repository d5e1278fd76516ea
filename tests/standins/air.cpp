#include "air.hpp"
#include "interpolator.hpp"

#include <cstdio>
#include <cstdlib>
#include <list>

namespace standin {
namespace {

// Assumed, at the nominal gains. With 14 dB of back-off a node then arrives at about -20 dBFS, where a user would put it.
constexpr double leastPathLossDb = 4, mostPathLossDb = 8;
constexpr double noiseDbfs = -48;
constexpr double longestPathS = 100e-9;

constexpr double memoryS = 1;
constexpr size_t noiseTableSamples = 1 << 18, noiseBlockSamples = 1024;
// The phase is computed anew after this many samples, and turned on evenly between.
constexpr long phaseBlockSamples = 256;

struct Transmission {
    const Antenna *antenna;
    Tuning tuning;
    float amplitude;
    // With zeros at each end, as many as the interpolator has taps.
    Samples samples;
    double firstTrueS;

    double trueRateHz() const { return tuning.rateHz * tuning.crystal->speed; }
    double endTrueS() const { return firstTrueS + samples.size() / trueRateHz(); }
};

struct Path {
    Sample gain;
    double delayS;
};

std::mutex mutex;
std::list<Transmission> transmissions;

double amplitudeOf(double levelDb) { return std::pow(10, levelDb / 20); }

// The same for the same two names.
Path pathBetween(const Antenna &from, const Antenna &to) {
    std::minstd_rand random(std::hash<std::string>()(from.name + to.name));
    const auto uniform = [&](double least, double most) { return std::uniform_real_distribution(least, most)(random); };
    const double amplitude = amplitudeOf(-uniform(leastPathLossDb, mostPathLossDb));
    return {Sample(std::polar(amplitude, uniform(0, 2 * M_PI))), uniform(0, longestPathS)};
}

double trueCarrierHz(const Tuning &tuning) { return (tuning.loHz + tuning.mixerHz) * tuning.crystal->speed; }

// The carrier's phase, less its steady turning.
double strayCycles(const Tuning &tuning, double trueS) {
    return tuning.loHz * tuning.crystal->wanderS(trueS) - tuning.mixerHz * tuning.mixerStartS;
}

Sample phasor(double cycles) { return Sample(std::polar(1.0, 2 * M_PI * std::remainder(cycles, 1))); }

// Pieces of a table, each from a place of its own: drawing every sample would cost more than all the rest.
Samples noise(size_t count, float amplitude) {
    static std::mt19937 random;
    static const Samples table = [] {
        std::normal_distribution<float> part(0, amplitudeOf(noiseDbfs) / std::sqrt(2));
        Samples drawn(noiseTableSamples + noiseBlockSamples);
        for (auto &sample : drawn) sample = {part(random), part(random)};
        return drawn;
    }();
    Samples samples(count);
    for (size_t first = 0; first < count; first += noiseBlockSamples) {
        const Sample *piece = &table[random() % noiseTableSamples];
        const size_t length = std::min(noiseBlockSamples, count - first);
        std::transform(piece, piece + length, &samples[first], [=](Sample sample) { return amplitude * sample; });
    }
    return samples;
}

// Adds a transmission as a receiver with another crystal and another carrier samples it.
void add(const Transmission &sent, const Path &path, const Tuning &receiver, double firstTrueS, Samples &heard) {
    const double rateHz = receiver.rateHz * receiver.crystal->speed;
    const double offsetHz = trueCarrierHz(sent.tuning) - trueCarrierHz(receiver);
    if (std::abs(offsetHz) > rateHz / 2) return;

    const double step = sent.trueRateHz() / rateHz;
    const double firstPosition = (firstTrueS - path.delayS - sent.firstTrueS) * sent.trueRateHz();
    const long begin = std::max(0.0, std::ceil((Interpolator::halfTaps - firstPosition) / step));
    const long end = std::min<double>(heard.size(), (sent.samples.size() - Interpolator::halfTaps - 1 - firstPosition) / step);
    static const Interpolator interpolator;
    const Sample turn = phasor(offsetHz / rateHz);
    for (long block = begin; block < end; block += phaseBlockSamples) {
        const double trueS = firstTrueS + block / rateHz;
        Sample gain = path.gain * phasor(offsetHz * trueS + strayCycles(sent.tuning, trueS) - strayCycles(receiver, trueS));
        for (long n = block; n < std::min(end, block + phaseBlockSamples); n++, gain *= turn) {
            heard[n] += gain * interpolator.at(sent.samples.data(), firstPosition + n * step);
        }
    }
}

} // namespace

void Antenna::send(const Tuning &tuning, double firstS, const Samples &samples) {
    const auto isSignal = [](Sample sample) { return sample != Sample(); };
    const auto begin = std::find_if(samples.begin(), samples.end(), isSignal);
    if (begin == samples.end()) return;
    const auto end = std::find_if(samples.rbegin(), samples.rend(), isSignal).base();

    // The tails of neighbouring pieces add up in the air, so the pieces join.
    Samples padded(end - begin + 2 * Interpolator::taps);
    std::copy(begin, end, padded.begin() + Interpolator::taps);
    const double paddedFirstS = firstS + (begin - samples.begin() - Interpolator::taps) / tuning.rateHz;
    const double forgottenS = trueNowS() - memoryS;
    const std::lock_guard lock(mutex);
    while (!transmissions.empty() && transmissions.front().endTrueS() < forgottenS) transmissions.pop_front();
    transmissions.push_back({this, tuning, amplitude(tuning), std::move(padded), paddedFirstS / tuning.crystal->speed});
}

void Antenna::cancel() {
    const double nowS = trueNowS();
    const std::lock_guard lock(mutex);
    for (auto &sent : transmissions) {
        if (sent.antenna != this) continue;
        const size_t gone = std::clamp<double>((nowS - sent.firstTrueS) * sent.trueRateHz(), 0, sent.samples.size());
        std::fill(sent.samples.begin() + gone, sent.samples.end(), Sample());
    }
}

Samples Antenna::listen(const Tuning &tuning, double firstS, size_t count) {
    const double firstTrueS = firstS / tuning.crystal->speed;
    const double endTrueS = (firstS + count / tuning.rateHz) / tuning.crystal->speed;
    const std::lock_guard lock(mutex);
    const float ownAmplitude = amplitude(tuning);
    Samples heard = noise(count, ownAmplitude);
    for (const auto &sent : transmissions) {
        if (sent.firstTrueS > endTrueS || sent.endTrueS() < firstTrueS) continue;
        Path path = pathBetween(*sent.antenna, *this);
        path.gain *= sent.amplitude * ownAmplitude;
        add(sent, path, tuning, firstTrueS, heard);
    }
    return heard;
}

float Antenna::amplitude(const Tuning &tuning) {
    const char *logPath = std::getenv("IRSFL_STANDIN_LOG");
    const bool isNew = tuning.loHz != logged.loHz || tuning.mixerHz != logged.mixerHz || tuning.gainDb != logged.gainDb;
    if (FILE *log = logPath && isNew ? std::fopen(logPath, "a") : nullptr) {
        std::fprintf(log, "%s,%.2f,%.2f,%.2f\n", name.c_str(), tuning.loHz, tuning.mixerHz, tuning.gainDb);
        std::fclose(log);
    }
    logged = tuning;
    return amplitudeOf(tuning.gainDb - nominalGainDb);
}

} // namespace standin
