#include <vector>

#include "base/simd.hpp"
#include "measure.hpp"

namespace bench {
namespace {

// Enough independent sums to hide the latency of two pipelines, and few enough for 16 registers.
constexpr int chains = 12, steps = 1 << 19;

// Returns the operations done.
double multiply_add() {
  volatile double opaque = 0.5;  // keeps the compiler from folding or dropping the loop
  return fk::dispatch([&]<class R>(fk::Tag<R>) {
    const R factor = fk::splat<R>(opaque);
    R x[chains], total{};
    for (int i = 0; i < chains; ++i) x[i] = factor + double(i);
    for (int step = 0; step < steps; ++step) {
#pragma GCC unroll 12
      for (R& value : x) value = value * factor + factor;
    }
    for (const R& value : x) total += value;
    opaque = fk::sum_lanes(total);
    return 2.0 * chains * steps * fk::width<R>;
  });
}

}  // namespace

double peak_flops(double budget) { return multiply_add() / best_seconds(multiply_add, budget); }

// Negates, in place, an array much larger than the caches.
double peak_bytes(double budget) {
  static std::vector<double> data((256 << 20) / sizeof(double), 1);
  const auto run = [] {
    fk::dispatch([]<class R>(fk::Tag<R>) {
      for (double *x = data.data(), *end = x + data.size(); x < end; x += fk::width<R>) {
        fk::store(x, -fk::load<R>(x));
      }
    });
  };
  return 2.0 * sizeof(double) * double(data.size()) / best_seconds(run, budget);
}

}  // namespace bench
