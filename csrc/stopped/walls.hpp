// The boundary of a domain, as a step sees it: flat walls at known distances from its two ends.
#pragma once

#include <memory>
#include <variant>
#include <vector>

#include "stopped/fields.hpp"
#include "stopped/motion.hpp"

namespace fk::stopped {

struct Box {
  std::vector<Field> bounds;  // the lower ones, and then the upper ones. They are also the faces
  bool oblique = false;       // some face reflects, and the noises are correlated
};

struct Ball {
  std::vector<double> center;
  double radius;
  bool outside;
};

struct Region {
  Field inside;
  // Rows (x, time scale): places where the boundary has a feature that is not seen from afar.
  std::vector<double> landmarks;
};

struct Domain {
  std::variant<Box, Ball, Region> shape;
  std::vector<int> conditions;  // for each face, the index of its g, or -1 if it reflects
  std::vector<Field> values;
};

// A face that a step may have met. Distances are moves, in the sense of Motion.
struct Contact {
  std::size_t face;
  double from, to, variance;
  const double* normal;  // inwards; or null for the face of a box, which has `sign` along `axis`
  std::size_t axis;
  double sign;
};

// Writes the normal where a step is likeliest to meet a curved wall. It lies between those at
// the step's ends, which have these weights.
inline void blend_normals(const double* first, double first_weight, const double* last,
                          double last_weight, std::size_t dim, double* normal) {
  for (std::size_t a = 0; a < dim; ++a) normal[a] = first_weight * first[a] + last_weight * last[a];
  const double length = std::sqrt(dot(normal, normal, dim)), scale = length > 0 ? 1 / length : 0;
  for (std::size_t a = 0; a < dim; ++a) normal[a] *= scale;
}

// What walls know of the walk. A step leads from a row of `here` to the same row of `there`.
struct Surroundings {
  Evaluator& evaluator;
  const Motion& motion;
  const Points& here;
  Points& there;
  double reach;     // a face is ignored if the chance of meeting it is below exp(-reach)
  double shortest;  // of the time scales
  double unit;      // of time
  double fineness;  // a step is at most this share of its time scale
};

// Far from a small obstacle, a flat wall would take paths that pass it by. So on every level a
// step there is at most this share of the time that the distance takes, and meets it once in 1e8.
inline constexpr double far_share = 1 / 32.0;

class Walls {
 public:
  virtual ~Walls() = default;

  // Before the first step, which goes from `here`. The motion is known there.
  virtual void start(Slots slots, const double* time_scales) = 0;
  // Lowers each time scale to that in which a path can tell the boundary from one flat wall.
  virtual void limit(Slots slots, double* time_scales) = 0;
  // Measures the ends of the steps.
  virtual void locate(Slots slots) = 0;
  // Appends those of a step of length h. An end that is not strictly inside has `to` <= 0.
  virtual void contacts(std::size_t p, double h, std::vector<Contact>& found) = 0;
  // Moves reflected ends into the closed domain, and measures them. Appends those that it cannot.
  virtual void confine(Slots slots, std::vector<std::size_t>& failed) = 0;
  // Moves each point onto its face, and never beyond. `owners` are the slots of their paths.
  virtual void project(Points& points, Slots faces, Slots owners) = 0;
  // The ends have become the starts of the next steps.
  virtual void advance() = 0;
};

std::unique_ptr<Walls> make_walls(const Box& box, const Surroundings& surroundings);
std::unique_ptr<Walls> make_walls(const Ball& ball, const Surroundings& surroundings);
std::unique_ptr<Walls> make_walls(const Region& region, const Surroundings& surroundings);

}  // namespace fk::stopped
