#include <atomic>

#include "base/elementary.hpp"
#include "base/parallel.hpp"
#include "base/random.hpp"
#include "check.hpp"

using namespace fk;

namespace {

// Out of line, these are baseline code even when an AVX2 kernel calls them.
template <class R>
[[gnu::noinline]] R multiply_add(R a, R b, R c) {
  return a * b + c;
}

template <class R>
[[gnu::noinline]] Integer<R> exceeds(R x, double level) {
  return x > level;
}

}  // namespace

TEST(every_lane_survives_a_call_that_is_not_inlined) {
  std::vector<double> x(3 * max_width), got(max_width);
  Random(2).uniform(x.data(), x.size());
  const double *a = x.data(), *b = a + max_width, *c = b + max_width;
  for (const double level : {0.0, 0.5, 2.0}) {
    dispatch([&]<class R>(Tag<R>) {
      for (int i = 0; i < max_width; i += width<R>) {
        const R sum = multiply_add(load<R>(a + i), load<R>(b + i), load<R>(c + i));
        store(&got[i], select(exceeds(sum, level), sum, -sum));
      }
    });
    for (int i = 0; i < max_width; ++i) {
      const double sum = a[i] * b[i] + c[i];
      CHECK_NEAR(got[i], sum > level ? sum : -sum, 1e-15);
    }
  }
}

TEST(elementary_functions_match_the_standard_library) {
  std::vector<double> u(2000);
  Random(1).uniform(u.data(), u.size());
  for (const double p : u) {
    const double x = 1416 * (p - 0.5), angle = 2e6 * (p - 0.5) * p * p, y = std::exp(x * p * p);
    const auto got = dispatch([&]<class R>(Tag<R>) {
      R sine, cosine;
      vec::sincos(splat<R>(angle), sine, cosine);
      return std::array{vec::exp(splat<R>(x))[0], vec::log(splat<R>(y))[0], sine[0], cosine[0]};
    });
    CHECK_NEAR(got[0] / std::exp(x), 1, 1e-15);
    CHECK_NEAR(got[1] / std::log(y), 1, 1e-15);
    CHECK_NEAR(got[2], std::sin(angle), 4e-16);
    CHECK_NEAR(got[3], std::cos(angle), 4e-16);
  }
}

TEST(normal_quantile_inverts_the_distribution_function) {
  std::vector<double> x, p;
  for (double value = -8.2; value < 3; value += 0.013) {
    x.push_back(value);
    p.push_back(0.5 * std::erfc(-value / std::sqrt(2.0)));
  }
  normal_quantile(p.data(), p.size());
  for (std::size_t i = 0; i < x.size(); ++i) CHECK_NEAR(p[i], x[i], 5e-14);
}

TEST(streams_are_normal_and_independent) {
  const std::size_t n = 200001;
  std::vector<double> a(n), b(n);
  Random(7, 0).normal(a.data(), n);
  Random(7, 1).normal(b.data(), n);
  double mean = 0, square = 0, cross = 0, lag = 0;
  for (std::size_t i = 1; i < n; ++i) {
    mean += a[i] / n;
    square += a[i] * a[i] / n;
    cross += a[i] * b[i] / n;
    lag += a[i] * a[i - 1] / n;
  }
  for (const double moment : {mean, (square - 1) / std::sqrt(2.0), cross, lag}) {
    CHECK_NEAR(moment, 0, 4 / std::sqrt(n));
  }
}

TEST(parallel_for_runs_each_task_once_and_passes_exceptions_on) {
  std::vector<std::atomic<int>> calls(100);
  parallel_for({3}, calls.size(), 1e9, [&](std::size_t i) { ++calls[i]; });
  for (const auto& count : calls) CHECK(count == 1);
  CHECK(check::throws<std::range_error>([] {
    parallel_for({3}, 100, 1e9, [](std::size_t i) {
      if (i == 50) throw std::range_error("task");
    });
  }));
  const Context stopping{1, [] { throw std::range_error("poll"); }};
  CHECK(check::throws<std::range_error>([&] { parallel_for(stopping, 2, 1, [](std::size_t) {}); }));
}
