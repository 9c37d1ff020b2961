// The boundary of a region, from a function that is positive inside and need not be a distance.
#pragma once

#include <vector>

#include "stopped/fields.hpp"

namespace fk::stopped {

// For each row of some Points. Where the function has no slope, the distance is infinite and the
// normal is 0.
struct Bearings {
  Bearings(std::size_t dim, std::size_t count)
      : levels(count), distances(count), normals(dim, count) {}

  void resize(std::size_t count) {
    levels.resize(count), distances.resize(count), normals.resize(count);
  }

  std::vector<double> levels, distances;  // both are negative outside; NaN is a level of -inf
  Points normals;                         // inwards
};

class LevelSet {
 public:
  LevelSet(const Field& inside, Evaluator& evaluator, std::size_t dim)
      : inside_(inside), evaluator_(evaluator), probes_(dim, 0), found_(dim, 0) {}

  void levels(const Points& points, Slots slots, Bearings& bearings);
  // Adds distances and normals to the levels. A row of `spans` has a short length on each axis.
  void measure(const Points& points, Slots slots, const Points& spans, Bearings& bearings);
  // For each slot in turn, the largest second difference over the spans, as a share of the first
  // differences or of the level. It is about the span over the radius of curvature, and positive
  // beside a hole.
  void bends(const Points& points, Slots slots, const Points& spans, const Bearings& bearings,
             std::vector<double>& out);
  // Moves points to the boundary by Newton's method, and just inside it. Returns those that it
  // could not bring inside.
  std::vector<std::size_t> project(Points& points, Slots slots, const Points& spans);

 private:
  // Distances along a path's normal that lie on either side of the boundary.
  struct Bracket {
    std::size_t slot;
    double inside, outside;
  };

  void probe(std::size_t count);
  void close_brackets(const Points& points, Bearings& bearings);

  const Field& inside_;
  Evaluator& evaluator_;
  Points probes_;
  Bearings found_;
  std::vector<double> values_, slopes_;
  std::vector<Bracket> brackets_;
};

}  // namespace fk::stopped
