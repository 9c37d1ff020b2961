#include "stopped/brownian_tree.hpp"

#include <bit>
#include <cmath>

#include "base/random.hpp"

namespace fk::stopped {
namespace {

// What is added to a key before it is mixed. The halves take 0 and 1.
constexpr std::uint64_t normal_stream = 1ull << 20, exponential_stream = 1ull << 40,
                        late_roots = 1ull << 50, roulette_stream = 1ull << 60;

double open_unit(std::uint64_t bits) { return (double(bits >> 12) + 0.5) * 0x1p-52; }

// No two dyadic intervals have the same midpoint.
std::uint64_t key_of(std::uint64_t seed, std::size_t node, std::size_t span) {
  return mix(seed + 2 * node + span);
}

}  // namespace

void BrownianTree::reset(std::size_t slot, std::size_t index) {
  Path& path = paths_[slot];
  path.index = index, path.depth = 0, path.seed = 0;
  const std::size_t last = (noise_.times.size() - 1) * noise_.skip;
  // A midpoint as well as the end, since one number of a Sobol point has only 32 bits.
  for (std::size_t b = 0; b < noise_.noises; ++b) {
    for (const std::size_t node : {last, last / 2})
      path.seed = mix(path.seed ^ std::bit_cast<std::uint64_t>(given(path, node, b)));
  }
}

double BrownianTree::root_end(std::size_t root) const {
  const std::size_t roots = noise_.times.size() - 1;
  return root < roots ? noise_.times[root + 1]
                      : std::ldexp(noise_.times.back(), int(root - roots) + 1);
}

void BrownianTree::grow(Path& path) const {
  if (++path.depth <= path.intervals.size()) return;
  path.intervals.resize(2 * path.depth);
  path.increments.resize(2 * path.depth * noise_.noises);
}

void BrownianTree::open(std::size_t slot, std::size_t root) {
  Path& path = paths_[slot];
  grow(path);
  const std::size_t roots = noise_.times.size() - 1, skip = noise_.skip, node = root * skip;
  if (root >= roots) {
    const std::uint64_t key = mix(path.seed + late_roots + root - roots);
    path.intervals[0] = {root_end(root) / 2, mix(key), 0, 0};
    return normals(key, std::sqrt(root_end(root) / 2), path.increments.data());
  }
  const double length = noise_.times[root + 1] - noise_.times[root];
  path.scale = std::sqrt(length * double(roots));
  path.intervals[0] = {length, key_of(path.seed, node, skip), node, skip};
  for (std::size_t b = 0; b < noise_.noises; ++b)
    path.increments[b] = path.scale * (given(path, node + skip, b) - given(path, node, b));
}

Interval BrownianTree::next(std::size_t slot, double longest, double* increment) {
  Path& path = paths_[slot];
  const std::size_t m = noise_.noises;
  while (path.intervals[path.depth - 1].length > longest) {
    const Interval whole = path.intervals[path.depth - 1];
    grow(path);
    double *const second = &path.increments[(path.depth - 2) * m], *const first = second + m;
    deviation(slot, whole, first);
    for (std::size_t b = 0; b < m; ++b) {
      first[b] += second[b] / 2;
      second[b] -= first[b];
    }
    path.intervals[path.depth - 2] = half(slot, whole, 1);
    path.intervals[path.depth - 1] = half(slot, whole, 0);
  }
  --path.depth;
  for (std::size_t b = 0; b < m; ++b) increment[b] = path.increments[path.depth * m + b];
  return path.intervals[path.depth];
}

void BrownianTree::deviation(std::size_t slot, const Interval& interval, double* out) const {
  if (interval.span < 2) return normals(interval.key, std::sqrt(interval.length) / 2, out);
  const Path& path = paths_[slot];
  const std::size_t node = interval.node, span = interval.span;
  for (std::size_t b = 0; b < noise_.noises; ++b) {
    const double ends = given(path, node, b) + given(path, node + span, b);
    out[b] = path.scale * (given(path, node + span / 2, b) - ends / 2);
  }
}

Interval BrownianTree::half(std::size_t slot, const Interval& interval, std::size_t side) const {
  const std::size_t span = interval.span / 2, node = interval.node + side * span;
  const std::uint64_t key = span ? key_of(paths_[slot].seed, node, span) : mix(interval.key + side);
  return {interval.length / 2, key, node, span};
}

// Marsaglia's polar method.
void BrownianTree::normals(std::uint64_t key, double scale, double* out) const {
  key += normal_stream;
  for (std::size_t b = 0; b < noise_.noises;) {
    const std::uint64_t bits = mix(key++);
    const double u = (std::int32_t(bits) + 0.5) * 0x1p-31,
                 v = (std::int32_t(bits >> 32) + 0.5) * 0x1p-31, square = u * u + v * v;
    if (square >= 1) continue;
    const double factor = noise_.smooth ? 0 : scale * std::sqrt(-2 * std::log(square) / square);
    out[b++] = u * factor;
    if (b < noise_.noises) out[b++] = v * factor;
  }
}

double BrownianTree::exponential(const Interval& interval, std::size_t label) const {
  return noise_.smooth ? 1 : -std::log(open_unit(mix(interval.key + exponential_stream + label)));
}

double BrownianTree::uniform(std::size_t slot) const {
  return open_unit(mix(paths_[slot].seed + roulette_stream));
}

void BrownianTree::total(std::size_t slot, double* out) const {
  const std::size_t roots = noise_.times.size() - 1;
  for (std::size_t b = 0; b < noise_.noises; ++b) {
    out[b] = 0;
    for (std::size_t k = 0; k < roots; ++k) {
      const double scale = std::sqrt((noise_.times[k + 1] - noise_.times[k]) * double(roots));
      out[b] += scale * (given(paths_[slot], (k + 1) * noise_.skip, b) -
                         given(paths_[slot], k * noise_.skip, b));
    }
  }
}

}  // namespace fk::stopped
