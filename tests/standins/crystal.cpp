#include "crystal.hpp"

#include <cmath>
#include <thread>

namespace standin {
namespace {

using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;

// Assumed for every radio: 15 degrees per root second at 5.53 GHz.
constexpr double wanderSPerRootS = 15.0 / 360 / 5.53e9;
constexpr double knotSpacingS = 0.25e-3;

// A second early, so that no time of interest is negative.
const Clock::time_point origin = Clock::now() - std::chrono::seconds(1);

} // namespace

double trueNowS() { return Seconds(Clock::now() - origin).count(); }

Crystal::Crystal(double offsetPpm) : speed(1 + offsetPpm * 1e-6), random(std::lround(offsetPpm * 1e3)) {}

Clock::time_point Crystal::deadline(double ownS) const {
    return origin + std::chrono::ceil<std::chrono::microseconds>(Seconds(ownS / speed));
}

void Crystal::sleepUntil(double ownS) const { std::this_thread::sleep_until(deadline(ownS)); }

double Crystal::wanderS(double trueS) const {
    const std::lock_guard lock(mutex);
    const double position = trueS / knotSpacingS;
    const size_t knot = position;
    while (knotsS.size() < knot + 2) {
        knotsS.push_back(knotsS.back() + std::normal_distribution(0.0, wanderSPerRootS * std::sqrt(knotSpacingS))(random));
    }
    return knotsS[knot] + (position - knot) * (knotsS[knot + 1] - knotsS[knot]);
}

} // namespace standin
