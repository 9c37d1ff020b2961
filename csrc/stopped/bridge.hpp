// What a Brownian bridge does near a flat wall. Its ends lie at the distances `from` >= 0 and `to`,
// and `variance` is that of the free motion over the step. None of it depends on a constant drift.
#pragma once

#include <cmath>
#include <numbers>

namespace fk::stopped {

// The chances that it stays clear of the wall, and that it crosses. Each keeps its digits if small.
struct Chances {
  double clear, crossed;
};

inline Chances bridge_chances(double from, double to, double variance) {
  if (!(to > 0)) return {0, 1};
  if (variance == 0) return {1, 0};
  const double exponent = -2 * from * to / variance;
  if (exponent < -1) {
    const double crossed = std::exp(exponent);
    return {1 - crossed, crossed};
  }
  const double clear = -std::expm1(exponent);
  return {clear, 1 - clear};
}

// The same, given also how far its midpoint lies from the mean of its ends.
inline Chances bridge_chances(double from, double to, double variance, double deviation) {
  const double middle = (from + to) / 2 + deviation;
  const Chances first = bridge_chances(from, middle, variance / 2);
  if (first.clear == 0) return first;
  const Chances second = bridge_chances(middle, to, variance / 2);
  return {first.clear * second.clear, first.crossed + first.clear * second.crossed};
}

// P(N > x) over the normal density at x >= 0.
inline double mills_ratio(double x) {
  constexpr double asymptotic = 20;  // from here the series below is good to 3e-11
  if (x < asymptotic) {
    return std::sqrt(std::numbers::pi / 2) * std::exp(x * x / 2) *
           std::erfc(x / std::numbers::sqrt2);
  }
  const double r = 1 / (x * x);
  return (1 - r * (1 - r * (3 - r * (15 - 105 * r)))) / x;
}

// The mean share of the step that passes before it first meets the wall, given that it does.
inline double mean_hitting_share(double from, double to, double variance) {
  const double way = from + std::abs(to), deviation = std::sqrt(variance);
  if (!(from > 0)) return 0;
  return variance == 0 ? from / way : from / deviation * mills_ratio(way / deviation);
}

// Its least distance, drawn by an exponential variate (Lepingle).
inline double bridge_minimum(double from, double to, double variance, double exponential) {
  return (from + to - std::sqrt((to - from) * (to - from) + 2 * variance * exponential)) / 2;
}

}  // namespace fk::stopped
