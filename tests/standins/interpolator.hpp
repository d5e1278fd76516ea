// A signal's value between its samples, by a windowed sinc.
#pragma once
#include <cmath>
#include <complex>

namespace standin {

class Interpolator {
  public:
    static constexpr int taps = 16, halfTaps = taps / 2;

    Interpolator() {
        for (int phase = 0; phase <= phases; phase++) {
            for (int tap = 0; tap < taps; tap++) {
                const double distance = tap - (halfTaps - 1) - double(phase) / phases;
                const double sinc = distance == 0 ? 1 : std::sin(M_PI * distance) / (M_PI * distance);
                const double kaiser = std::cyl_bessel_i(0, kaiserBeta * std::sqrt(1 - std::pow(distance / halfTaps, 2)));
                weights[phase][2 * tap] = weights[phase][2 * tap + 1] = sinc * kaiser / std::cyl_bessel_i(0, kaiserBeta);
            }
        }
    }

    // Reads halfTaps samples on each side of the position.
    std::complex<float> at(const std::complex<float> *samples, double position) const {
        const long whole = position;
        const float *weight = weights[int((position - whole) * phases + 0.5)];
        const auto *parts = reinterpret_cast<const float *>(samples + whole - (halfTaps - 1));
        // Two samples at a time, which the compiler turns into one vector.
        float sums[4] = {};
        for (int i = 0; i < 2 * taps; i += 4) {
            for (int lane = 0; lane < 4; lane++) sums[lane] += weight[i + lane] * parts[i + lane];
        }
        return {sums[0] + sums[2], sums[1] + sums[3]};
    }

  private:
    // By Kaiser's formula, these keep the error near -55 dB over the middle three quarters of the band.
    static constexpr int phases = 1024;
    static constexpr double kaiserBeta = 6;

    // Each twice, for I and Q.
    float weights[phases + 1][2 * taps];
};

} // namespace standin
