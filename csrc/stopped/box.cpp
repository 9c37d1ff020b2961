#include <algorithm>
#include <numeric>

#include "stopped/walls.hpp"

namespace fk::stopped {
namespace {

// In a strip's time scale a path spreads over half its width, or drifts that far.
constexpr double strip_share = 0.5;
// On a face where the noise vanishes or the drift has a pole, the coefficients change over the
// distance from it. The time scale is that of this distance, down to this share of the unit.
constexpr double edge_share = 1e-6;
// Oblique reflection gives the slope of z a pole in a corner, so even steps would leave a bias that
// falls slowly. The time scale is that of the distance from the corner, down to this share.
constexpr double corner_share = 1e-4;

class BoxWalls final : public Walls {
 public:
  BoxWalls(const Box& box, const Surroundings& surroundings)
      : s_(surroundings), dim_(s_.here.dim), oblique_(box.oblique) {
    for (std::size_t face = 0; face < 2 * dim_; ++face) {
      const Field& bound = box.bounds[face];
      bounds_.emplace_back(bound, s_.evaluator);
      if (bound.varies() || std::isfinite(bound.constants[0])) faces_.push_back(face);
      const sde::Coordinate& coordinate = s_.motion.dynamics().coordinates[axis(face)];
      const double edge = face < dim_ ? coordinate.low : coordinate.high;
      const bool is_edge = !bound.varies() && std::isfinite(edge) && edge == bound.constants[0];
      if (is_edge && !s_.motion.is_logarithmic(axis(face))) edges_.push_back(face);
    }
    from_.assign(s_.here.size() * 2 * dim_, INFINITY);
    to_ = from_;
  }

  void start(Slots slots, const double*) override { measure(s_.here, slots, from_); }

  void limit(Slots slots, double* time_scales) override {
    for (const std::size_t p : oblique_ ? slots : Slots{})
      time_scales[p] = std::min(time_scales[p], std::max(corner_share * s_.unit, corner_time(p)));
    for (const std::size_t face : edges_) {
      for (const std::size_t p : slots) {
        const double gap = from_[p * 2 * dim_ + face];
        const double time = gap * gap / s_.motion.variances(p)[axis(face)];
        time_scales[p] = std::min(time_scales[p], std::max(edge_share * s_.unit, time));
      }
    }
    for (const std::size_t a : faces_) {
      if (a >= dim_) break;
      for (const std::size_t p : slots) {
        const double* const gaps = &from_[p * 2 * dim_];
        const double way =
            strip_share * (gaps[a] + gaps[dim_ + a]) * std::abs(s_.motion.unit(p, a));
        if (std::isinf(way)) continue;
        time_scales[p] = std::min({time_scales[p], way * way / s_.motion.variances(p)[a],
                                   way / std::abs(s_.motion.velocity(p, a))});
      }
    }
  }

  void locate(Slots slots) override { measure(s_.there, slots, to_); }

  void contacts(std::size_t p, double h, std::vector<Contact>& found) override {
    for (const std::size_t face : faces_) {
      const std::size_t a = axis(face), at = p * 2 * dim_ + face;
      const double unit = std::abs(s_.motion.unit(p, a)), variance = h * s_.motion.variances(p)[a];
      const double from = std::max(unit * from_[at], 0.0), to = unit * to_[at];
      if (to <= 0 || 2 * from * to < s_.reach * variance)
        found.push_back({face, from, to, variance, nullptr, a, sign(face)});
    }
  }

  void confine(Slots slots, std::vector<std::size_t>&) override {
    for (const std::size_t p : slots) {
      clamp(s_.there[p], p);
      for (const std::size_t face : faces_) to_[p * 2 * dim_ + face] = gap(s_.there[p], p, face);
    }
  }

  void project(Points& points, Slots faces, Slots) override {
    rows_.resize(points.size());
    std::iota(rows_.begin(), rows_.end(), 0);
    for (const std::size_t face : faces_) bounds_[face].evaluate(points, rows_);
    for (const std::size_t i : rows_) {
      points[i][axis(faces[i])] = *bounds_[faces[i]][i];
      clamp(points[i], i);
    }
  }

  void advance() override { from_.swap(to_); }

 private:
  std::size_t axis(std::size_t face) const { return face < dim_ ? face : face - dim_; }
  double sign(std::size_t face) const { return face < dim_ ? 1 : -1; }

  // That in which a path comes as far as the faces of two axes.
  double corner_time(std::size_t p) const {
    double nearest = INFINITY, second = INFINITY;
    for (std::size_t a = 0; a < dim_; ++a) {
      const double* const gaps = &from_[p * 2 * dim_];
      const double gap = std::min(gaps[a], gaps[dim_ + a]) * s_.motion.unit(p, a);
      const double time = gap * gap / s_.motion.variances(p)[a];
      if (!(time < second)) continue;
      second = std::max(nearest, time), nearest = std::min(nearest, time);
    }
    return second;
  }

  // In the coordinate that is stepped. A logarithmic one never meets a face at or past its edge.
  double gap(const double* x, std::size_t p, std::size_t face) const {
    const std::size_t a = axis(face);
    const double bound = *bounds_[face][p], gap = sign(face) * (x[a] - bound);
    if (!s_.motion.is_logarithmic(a)) return gap;
    const double edge = s_.motion.dynamics().coordinates[a].edge;
    if (!((x[a] - edge) * (bound - edge) > 0)) return gap > 0 ? INFINITY : gap;
    return std::copysign(std::log1p((x[a] - bound) / (bound - edge)), gap);
  }

  void measure(const Points& points, Slots slots, std::vector<double>& gaps) {
    for (const std::size_t face : faces_) {
      bounds_[face].evaluate(points, slots);
      for (const std::size_t p : slots) gaps[p * 2 * dim_ + face] = gap(points[p], p, face);
    }
  }

  void clamp(double* x, std::size_t p) const {
    for (const std::size_t face : faces_) {
      const double bound = *bounds_[face][p];
      if (sign(face) * (x[axis(face)] - bound) < 0) x[axis(face)] = bound;
    }
  }

  Surroundings s_;
  std::size_t dim_;
  bool oblique_;
  std::vector<Values> bounds_;
  std::vector<std::size_t> faces_, edges_, rows_;
  std::vector<double> from_, to_;
};

}  // namespace

std::unique_ptr<Walls> make_walls(const Box& box, const Surroundings& surroundings) {
  return std::make_unique<BoxWalls>(box, surroundings);
}

}  // namespace fk::stopped
