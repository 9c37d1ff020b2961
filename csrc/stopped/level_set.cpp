#include "stopped/level_set.hpp"

#include <algorithm>
#include <cmath>

namespace fk::stopped {
namespace {

// A gradient is a forward difference over this share of the span, or of the coordinate's size.
constexpr double span_share = 1e-6, size_share = 1e-11;
// Probes are made for so many numbers at a time, which bounds the memory in many dimensions.
constexpr std::size_t probe_numbers = 1 << 18;
// Newton's method ends when a step is this share of the span, since the next would be its square.
constexpr double settled_share = 1e-3;
constexpr int newton_steps = 12;
// A guess overshoots if the level there is this far below 0, as a share of the path's own. Its
// distance is then sought to that share, falling by at most the last at a time.
constexpr double largest_overshoot = 0.25, root_share = 0.01, deepest_fall = 1e-12;
constexpr int most_bisections = 40;
// A point that is still outside then goes inwards by these shares of the span.
constexpr double nudges[] = {1e-9, 1e-6, 1e-3};

double difference_step(double x, double span) {
  return (x + std::max(span_share * span, size_share * std::abs(x))) - x;
}

double longest(const double* span, std::size_t dim) { return *std::max_element(span, span + dim); }

// Calls `work` on runs of the slots, each of which needs so many `numbers`.
template <class Work>
void in_runs(Slots slots, std::size_t numbers, Work work) {
  const std::size_t size = std::max<std::size_t>(probe_numbers / numbers, 1);
  for (std::size_t begin = 0; begin < slots.size(); begin += size)
    work(slots.subspan(begin, std::min(size, slots.size() - begin)));
}

}  // namespace

void LevelSet::levels(const Points& points, Slots slots, Bearings& bearings) {
  evaluator_.evaluate(inside_, points, slots, bearings.levels.data());
  for (const std::size_t p : slots) {
    if (std::isnan(bearings.levels[p])) bearings.levels[p] = -INFINITY;
  }
}

void LevelSet::probe(std::size_t count) {
  if (values_.size() < count) values_.resize(count);
  evaluator_.evaluate(inside_, probes_, count, values_.data());
}

void LevelSet::measure(const Points& points, Slots all, const Points& spans, Bearings& bearings) {
  const std::size_t dim = points.dim;
  in_runs(all, dim * dim, [&](Slots slots) {
    if (probes_.size() < slots.size() * dim) probes_.resize(slots.size() * dim);
    std::size_t row = 0;
    for (const std::size_t p : slots) {
      for (std::size_t a = 0; a < dim; ++a, ++row) {
        copy_row(points[p], dim, probes_[row]);
        probes_[row][a] += difference_step(points[p][a], spans[p][a]);
        probes_.times[row] = points.times[p];
      }
    }
    probe(row);
    slopes_.resize(slots.size());
    for (std::size_t i = 0; i < slots.size(); ++i) {
      const std::size_t p = slots[i];
      const double level = bearings.levels[p];
      double* const normal = bearings.normals[p];
      for (std::size_t a = 0; a < dim; ++a)
        normal[a] = (values_[i * dim + a] - level) / difference_step(points[p][a], spans[p][a]);
      const double slope = std::sqrt(dot(normal, normal, dim));
      const bool sloped = slope > 0 && std::isfinite(slope) && std::isfinite(level / slope);
      slopes_[i] = sloped ? 1 / slope : 0;
      for (std::size_t a = 0; a < dim; ++a) {
        normal[a] = sloped ? normal[a] * slopes_[i] : 0;
        probes_[i][a] = points[p][a] - (sloped ? level * slopes_[i] * normal[a] : 0);
      }
      probes_.times[i] = points.times[p];
    }
    // The level at the foot of that first guess gives a parabola along the normal, whose root is
    // taken. One with no root has its vertex at twice the guess.
    probe(slots.size());
    brackets_.clear();
    for (std::size_t i = 0; i < slots.size(); ++i) {
      const double level = bearings.levels[slots[i]], rest = values_[i] / level;
      const double root = std::isfinite(rest) ? std::sqrt(std::max(1 - 4 * rest, 0.0)) : 1;
      bearings.distances[slots[i]] = slopes_[i] > 0 ? 2 * level * slopes_[i] / (1 + root)
                                     : level > 0    ? INFINITY
                                                    : -INFINITY;
      if (slopes_[i] > 0 && rest < -largest_overshoot && level > 0)
        brackets_.push_back({slots[i], 0, level * slopes_[i]});
    }
    close_brackets(points, bearings);
  });
}

// Where the function is nearly flat, the first guess lies far beyond the boundary, and a parabola
// through it can put the boundary at the path's feet. So its root is tried, and if that is no root
// of the function, the distance is bisected in its logarithm.
void LevelSet::close_brackets(const Points& points, Bearings& bearings) {
  for (int round = 0; round < most_bisections && !brackets_.empty(); ++round) {
    for (std::size_t i = 0; i < brackets_.size(); ++i) {
      const std::size_t p = brackets_[i].slot;
      for (std::size_t a = 0; a < points.dim; ++a)
        probes_[i][a] = points[p][a] - bearings.distances[p] * bearings.normals[p][a];
      probes_.times[i] = points.times[p];
    }
    probe(brackets_.size());
    std::size_t kept = 0;
    for (std::size_t i = 0; i < brackets_.size(); ++i) {
      Bracket bracket = brackets_[i];
      double& distance = bearings.distances[bracket.slot];
      if (std::abs(values_[i]) < root_share * bearings.levels[bracket.slot]) continue;
      (values_[i] > 0 ? bracket.inside : bracket.outside) = distance;
      distance = std::sqrt(std::max(bracket.inside, deepest_fall * bracket.outside)) *
                 std::sqrt(bracket.outside);
      if (bracket.outside > (1 + root_share) * bracket.inside) brackets_[kept++] = bracket;
    }
    brackets_.resize(kept);
  }
}

void LevelSet::bends(const Points& points, Slots all, const Points& spans, const Bearings& bearings,
                     std::vector<double>& out) {
  const std::size_t dim = points.dim;
  out.clear();
  in_runs(all, 2 * dim * dim, [&](Slots slots) {
    if (probes_.size() < 2 * slots.size() * dim) probes_.resize(2 * slots.size() * dim);
    std::size_t row = 0;
    for (const std::size_t p : slots) {
      for (std::size_t k = 0; k < 2 * dim; ++k, ++row) {
        copy_row(points[p], dim, probes_[row]);
        probes_[row][k / 2] += k % 2 ? spans[p][k / 2] : -spans[p][k / 2];
        probes_.times[row] = points.times[p];
      }
    }
    probe(row);
    const double* pair = values_.data();
    for (const std::size_t p : slots) {
      const double level = bearings.levels[p];
      double bend = 0, slopes = 0;
      for (std::size_t a = 0; a < dim; ++a, pair += 2) {
        const double second = pair[0] + pair[1] - 2 * level;
        if (std::abs(second) > std::abs(bend)) bend = second;
        slopes += (pair[1] - pair[0]) * (pair[1] - pair[0]) / 4;
      }
      const double share = bend == 0 ? 0 : bend / std::max(std::abs(level), std::sqrt(slopes));
      out.push_back(std::isfinite(slopes) ? share : INFINITY);
    }
  });
}

std::vector<std::size_t> LevelSet::project(Points& points, Slots slots, const Points& spans) {
  const std::size_t dim = points.dim;
  if (found_.levels.size() < points.size()) found_.resize(points.size());
  const auto inwards = [&](std::size_t p, double length) {
    for (std::size_t a = 0; a < dim; ++a) points[p][a] += length * found_.normals[p][a];
  };
  std::vector<std::size_t> open(slots.begin(), slots.end());
  for (int step = 0; step < newton_steps && !open.empty(); ++step) {
    levels(points, open, found_);
    measure(points, open, spans, found_);
    std::erase_if(open, [&](std::size_t p) {
      const double span = longest(spans[p], dim), distance = found_.distances[p];
      if (std::isinf(distance)) return true;
      inwards(p, -std::clamp(distance, -span, span));
      return std::abs(distance) < settled_share * span;
    });
  }
  open.assign(slots.begin(), slots.end());
  for (const double nudge : nudges) {
    for (const std::size_t p : open) inwards(p, nudge * longest(spans[p], dim));
    levels(points, open, found_);
    std::erase_if(open, [&](std::size_t p) { return found_.levels[p] > 0; });
  }
  return open;
}

}  // namespace fk::stopped
