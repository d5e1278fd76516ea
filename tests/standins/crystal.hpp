// Time. "True" seconds are the computer's monotonic clock; a radio's "own" seconds are those that its crystal counts.
#pragma once
#include <chrono>
#include <mutex>
#include <random>
#include <vector>

namespace standin {

double trueNowS();

// Gives a radio both its sample rate and its carrier.
class Crystal {
  public:
    explicit Crystal(double offsetPpm);

    // Own seconds in a true second.
    const double speed;

    double nowS() const { return trueNowS() * speed; }
    std::chrono::steady_clock::time_point deadline(double ownS) const;
    void sleepUntil(double ownS) const;

    // A random walk of its time. It is far below a sample, and so shows only in the carrier's phase.
    double wanderS(double trueS) const;

  private:
    mutable std::mutex mutex;
    mutable std::mt19937 random;
    mutable std::vector<double> knotsS{0};
};

} // namespace standin
