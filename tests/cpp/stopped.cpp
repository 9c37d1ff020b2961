#include <cmath>
#include <numbers>
#include <vector>

#include "check.hpp"
#include "normals.hpp"
#include "sde/brownian.hpp"
#include "stopped/bridge.hpp"
#include "stopped/interval.hpp"
#include "stopped/level_set.hpp"
#include "stopped/walk.hpp"

using namespace fk::stopped;

namespace {

constexpr std::size_t paths = 300;  // more than one block, and no whole number of them

// By Simpson's rule.
template <class Function>
double integral(Function f, double low, double high) {
  constexpr int cells = 4000;
  double sum = f(low) + f(high);
  for (int i = 1; i < cells; ++i) sum += (i % 2 ? 4 : 2) * f(low + (high - low) * i / cells);
  return sum * (high - low) / (3 * cells);
}

double normal_density(double x, double variance) {
  return std::exp(-x * x / (2 * variance)) / std::sqrt(2 * std::numbers::pi * variance);
}

Field constant(double value) {
  Field field;
  field.constants = {value};
  return field;
}

std::vector<double> brownian(std::size_t steps) {
  std::vector<double> values((steps + 1) * paths);
  fk::sde::brownian_paths(paths, steps, 1, normals(paths * steps).data(), nullptr, values.data());
  return values;
}

struct Walked {
  std::vector<double> ends, survivals;
};

// A Brownian motion from 1/2 for a unit of time, above a wall at 0.
Walked walked(const std::vector<double>& noise, std::size_t roots, int condition) {
  const Equation equation{{1,
                           1,
                           true,
                           {},
                           {{fk::sde::Coordinate::truncated, -INFINITY, INFINITY, 0, INFINITY}},
                           constant(0),
                           constant(1)},
                          {Box{{constant(0), constant(INFINITY)}}, {condition, -1}, {constant(0)}},
                          {},
                          {},
                          {},
                          {}};
  std::vector<double> times, margins(roots + 1), origin{0.5}, sums(5 * paths);
  for (std::size_t k = 0; k <= roots; ++k) times.push_back(double(k) / double(roots));
  Walked out{std::vector<double>(paths, 0.5), std::vector<double>(paths)};
  Evaluator evaluator(0, 1, [](std::size_t) {});
  const std::size_t skip = (noise.size() / paths - 1) / roots;
  double* const row = sums.data();
  walk(fk::Context{}, evaluator, equation, {paths, 1, times, noise.data(), skip, false},
       {margins, 1, 1, origin, false, {}, 0, {}, 1000},
       {out.ends.data(), row, row + paths, out.survivals.data(), row + 2 * paths, row + 3 * paths,
        row + 4 * paths, nullptr, nullptr});
  return out;
}

}  // namespace

TEST(a_bridge_keeps_its_chance_of_crossing_when_it_looks_at_its_midpoint) {
  const auto weighted = [](double deviation) {
    return bridge_chances(0.3, 0.5, 0.8, deviation).clear * normal_density(deviation, 0.2);
  };
  CHECK_NEAR(integral(weighted, -0.4, 5), bridge_chances(0.3, 0.5, 0.8).clear, 1e-10);
  CHECK_NEAR(bridge_chances(1e-20, 1, 2).clear / 1e-20, 1, 1e-12);
}

TEST(the_mean_hitting_time_of_a_bridge_is_that_of_its_density) {
  const auto moment = [](int power) {
    return integral(
        [=](double t) {
          return std::pow(t, power - 1) * normal_density(0.7, t) * normal_density(0.4, 1 - t);
        },
        1e-9, 1 - 1e-9);
  };
  CHECK_NEAR(mean_hitting_share(0.7, -0.4, 1), moment(1) / moment(0), 1e-9);
  CHECK_NEAR(mean_hitting_share(0.7, -0.3, 1e-12), 0.7, 1e-9);
}

TEST(short_steps_follow_the_same_brownian_path_as_long_ones) {
  const auto values = brownian(2);
  const double times[] = {0, 4};
  const Noise noise{paths, 1, times, values.data(), 2, false};
  BrownianTree tree(noise, 1);
  double squares = 0;
  for (std::size_t p = 0; p < paths; ++p) {
    double ends[2] = {}, increment;
    for (const int fine : {0, 1}) {
      tree.reset(0, p), tree.open(0, 0);
      for (double time = 0; time < 1.25;) {
        time += tree.next(0, fine ? 1 / 64.0 : 0.25, &increment).length;
        ends[fine] += increment, squares += fine * increment * increment;
      }
    }
    CHECK_NEAR(ends[0], ends[1], 1e-13);
  }
  CHECK_NEAR(squares / paths, 1.25, 0.05);
}

TEST(a_coarse_walk_at_a_flat_wall_equals_the_fine_one) {
  const auto noise = brownian(8);
  const auto fine = walked(noise, 8, 0), coarse = walked(noise, 4, 0);
  const auto mirrored = walked(noise, 8, -1), coarse_mirrored = walked(noise, 4, -1);
  double alive = 0;
  for (std::size_t p = 0; p < paths; ++p) {
    CHECK_NEAR(fine.survivals[p], coarse.survivals[p], 1e-12);
    CHECK_NEAR(mirrored.ends[p], coarse_mirrored.ends[p], 1e-12);
    CHECK(fine.ends[p] > 0 && mirrored.ends[p] >= 0 && mirrored.survivals[p] == 1);
    alive += fine.survivals[p] / paths;
  }
  CHECK_NEAR(alive, std::erf(0.5 / std::numbers::sqrt2), 0.08);
}

TEST(the_law_of_a_segment_is_consistent_on_both_sides_of_its_change_of_series) {
  const Segment segments[] = {{-0.3, 0.7, false, false, 1.5},
                              {-0.3, 0.7, false, true, 0},
                              {-0.3, 0.7, true, false, 0},
                              {-0.3, INFINITY, false, false, -2}};
  for (const Segment& segment : segments) {
    for (const double time : {0.02, 0.159, 0.161, 0.9}) {
      const SegmentLaw law(segment, time);
      const auto density = [&](double y) { return std::exp(law.log_density(y)); };
      const double mass = std::exp(law.log_mass());
      CHECK_NEAR(integral(density, segment.low, std::min(segment.high, 6.0)) / mass, 1, 1e-8);
      CHECK_NEAR(integral(density, segment.low, law.quantile(-1)) / mass, 0.158655253931, 1e-8);
      const auto flux = [&](double t) {
        const auto through = [&](const Segment& s) {
          return s.low_reflects || std::isinf(s.low) ? 0 : std::exp(SegmentLaw(s, t).log_flux());
        };
        return through(segment) + through(segment.mirrored());
      };
      CHECK_NEAR(integral(flux, 1e-6, time), 1 - mass, 1e-8);
    }
  }
}

TEST(a_level_set_gives_the_distance_to_a_circle_and_points_just_inside_it) {
  Field inside;
  inside.callback = [](const double* x, const double*, std::size_t n, double* out) {
    for (std::size_t i = 0; i < n; ++i) out[i] = 7 * (1 - dot(x + 2 * i, x + 2 * i, 2));
  };
  Evaluator evaluator(0, 1, [](std::size_t) {});
  LevelSet set(inside, evaluator, 2);
  Points points(2, 2), spans(2, 2);
  points.x = {0.3, 0.4, -0.66, 0.88}, spans.x = {0.5, 0.5, 0.5, 0.5};
  const std::size_t slots[] = {0, 1};
  Bearings bearings(2, 2);
  set.levels(points, slots, bearings), set.measure(points, slots, spans, bearings);
  CHECK_NEAR(bearings.distances[0], 0.5, 1e-5);
  CHECK_NEAR(bearings.distances[1], -0.1, 1e-5);
  CHECK_NEAR(bearings.normals[0][1], -0.8, 1e-5);
  CHECK(set.project(points, slots, spans).empty());
  for (const std::size_t p : slots) {
    const double square = dot(points[p], points[p], 2);
    CHECK(square < 1 && square > 1 - 1e-5);
  }
}
