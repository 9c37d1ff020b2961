// Brownian paths that can be halved wherever a walk needs shorter steps (a virtual Brownian tree).
//
// The coarse nodes are given. Each finer midpoint is a hash of the path and of its interval, so two
// walks with different steps follow the same path.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace fk::stopped {

struct Noise {
  std::size_t paths, noises;
  std::span<const double> times;  // from 0. The interval between two of them is a root of the tree
  const double* brownian;         // standard paths on [0, 1], as (nodes, noises, paths)
  std::size_t skip;               // the intervals of `brownian` in a root: a power of two
  bool smooth;                    // the finer midpoints add no noise
};

struct Interval {
  double length;
  std::uint64_t key;
  std::size_t node, span;  // its part of the given noise; the span is 0 below and beyond that
};

// For a block of paths. Each has a stack of the intervals that are left of its current root.
class BrownianTree {
 public:
  BrownianTree(const Noise& noise, std::size_t slots) : noise_(noise), paths_(slots) {}

  void reset(std::size_t slot, std::size_t path);
  bool exhausted(std::size_t slot) const { return paths_[slot].depth == 0; }
  // Past the given times, each root doubles the time.
  double root_end(std::size_t root) const;
  void open(std::size_t slot, std::size_t root);
  // Takes the next interval, halved until it is at most `longest`, and writes its increment.
  Interval next(std::size_t slot, double longest, double* increment);

  // Writes how far the interval's midpoint lies from the mean of its ends.
  void deviation(std::size_t slot, const Interval& interval, double* out) const;
  Interval half(std::size_t slot, const Interval& interval, std::size_t side) const;
  // Variates that are independent of the path: one for each interval and label, or for the path.
  double exponential(const Interval& interval, std::size_t label) const;
  double uniform(std::size_t slot) const;
  // The increment over all the given times.
  void total(std::size_t slot, double* out) const;

 private:
  struct Path {
    std::size_t index = 0, depth = 0;
    std::uint64_t seed = 0;
    double scale = 0;  // of the given noise, in the current root
    std::vector<Interval> intervals;
    std::vector<double> increments;
  };

  double given(const Path& path, std::size_t node, std::size_t noise) const {
    return noise_.brownian[(node * noise_.noises + noise) * noise_.paths + path.index];
  }
  void normals(std::uint64_t key, double scale, double* out) const;
  void grow(Path& path) const;

  const Noise& noise_;
  std::vector<Path> paths_;
};

}  // namespace fk::stopped
