#include <algorithm>
#include <numeric>

#include "stopped/level_set.hpp"
#include "stopped/walls.hpp"

namespace fk::stopped {
namespace {

// A boundary counts as flat over a span on which it bends by less. For a sphere that span is about
// half its radius. The number is not round, so that simple shapes do not sit on the threshold.
constexpr double largest_bend = 0.53;
// A path is far from a hole if its spans bend by this much, and the boundary is so many away.
constexpr double hole_bend = largest_bend / 8, far_spans = 1.5;
// A corner is seen only once a span reaches past it, so steps there take this share of the scale.
constexpr double abrupt_fall = 8, corner_share = 1 / 4.0;
// Spans are halved and doubled, so time scales change by this factor.
constexpr double scale_ratio = 4;
// Normals whose cosine is lower belong to the two sides of a wall, or of a channel.
constexpr double opposed = -0.5;
// An axis along which paths do not move has this share of the longest span.
constexpr double still_share = 1e-3;

class RegionWalls final : public Walls {
 public:
  RegionWalls(const Region& region, const Surroundings& surroundings)
      : region_(region),
        s_(surroundings),
        dim_(s_.here.dim),
        set_(region.inside, s_.evaluator, dim_),
        from_(dim_, s_.here.size()),
        to_(from_),
        spans_(dim_, s_.here.size()),
        own_spans_(dim_, 0),
        scales_(s_.here.size()),
        wider_bends_(scales_),
        normal_(dim_) {}

  void start(Slots slots, const double* time_scales) override {
    for (const std::size_t p : slots) {
      for (scales_[p] = s_.unit; scales_[p] < time_scales[p];) scales_[p] *= scale_ratio;
    }
    set_.levels(s_.here, slots, from_);
    for (const std::size_t p : slots)
      from_.distances[p] = 0, std::fill_n(from_.normals[p], dim_, 0.0);
    std::vector<double> limits(time_scales, time_scales + s_.here.size());
    limit(slots, limits.data());
    set_.measure(s_.here, slots, spans_, from_);
  }

  // Each path keeps a time scale, which is shortened until the boundary is flat over the spread
  // that a path has in that time. So steps shrink beside small holes, thin walls and corners.
  void limit(Slots slots, double* time_scales) override {
    open_.assign(slots.begin(), slots.end());
    for (const std::size_t p : slots) {
      wider_bends_[p] = 0;
      // From afar the face of a small cube looks like a whole plane.
      if (time_scales[p] > s_.unit)
        time_scales[p] = std::min(time_scales[p], std::max(s_.unit, safe_scale(p)));
      time_scales[p] = std::min(time_scales[p], scale_near_landmarks(p));
      while (scales_[p] >= scale_ratio * time_scales[p] && scales_[p] > s_.shortest)
        scales_[p] /= scale_ratio;
    }
    while (!open_.empty()) {
      for (const std::size_t p : open_) set_span(p);
      set_.bends(s_.here, open_, spans_, from_, bends_);
      std::size_t kept = 0;
      for (std::size_t i = 0; i < open_.size(); ++i) {
        const std::size_t p = open_[i];
        if (!settle(p, bends_[i], time_scales[p])) open_[kept++] = p;
      }
      open_.resize(kept);
    }
  }

  void locate(Slots slots) override {
    set_.levels(s_.there, slots, to_);
    set_.measure(s_.there, slots, spans_, to_);
  }

  void contacts(std::size_t p, double h, std::vector<Contact>& found) override {
    const double *const first = from_.normals[p], *const last = to_.normals[p];
    const bool inside = to_.levels[p] > 0;
    double from = std::max(from_.distances[p], 0.0), to = to_.distances[p];
    if (std::isinf(to) || dot(first, last, dim_) < opposed) {
      // The end has no distance, or has it from another wall: the start's wall is taken as flat.
      const double flat = from + dot(first, s_.there[p], dim_) - dot(first, s_.here[p], dim_);
      to = std::isinf(to) ? flat : std::min(to, flat);
    }
    if (inside && (std::isinf(from) || std::isinf(to))) return;
    if (!inside) to = std::min(to, 0.0);
    const bool at_end = std::isfinite(to_.distances[p]) && to == to_.distances[p];
    if (std::isinf(from)) from = std::isfinite(to) && to < 0 ? -to : 1;  // it is on the way
    if (std::isinf(to)) to = -from;
    const double* const variances = s_.motion.variances(p);
    const double spread = std::sqrt(h * std::accumulate(variances, variances + dim_, 0.0) / dim_);
    double* const normal = normal_.data();
    blend_normals(first, std::abs(to) + spread, last, at_end ? from + spread : 0, dim_, normal);
    const double variance = h * s_.motion.variance_along(p, normal);
    if (to <= 0 || 2 * from * to < s_.reach * variance)
      found.push_back({0, from, to, variance, normal, 0, 1});
  }

  // An end that cannot be brought inside goes back to the start of its step.
  void confine(Slots slots, std::vector<std::size_t>& failed) override {
    set_.levels(s_.there, slots, to_);
    open_.clear();
    for (const std::size_t p : slots) {
      if (!(to_.levels[p] > 0)) open_.push_back(p);
    }
    for (const std::size_t p : set_.project(s_.there, open_, spans_))
      copy_row(s_.here[p], dim_, s_.there[p]);
    set_.levels(s_.there, open_, to_);
    for (const std::size_t p : open_) {
      if (to_.levels[p] < 0) failed.push_back(p);
    }
    set_.measure(s_.there, slots, spans_, to_);
  }

  void project(Points& points, Slots, Slots owners) override {
    open_.resize(points.size()), own_spans_.resize(points.size());
    std::iota(open_.begin(), open_.end(), 0);
    for (const std::size_t i : open_) copy_row(spans_[owners[i]], dim_, own_spans_[i]);
    for (const std::size_t i : set_.project(points, open_, own_spans_)) {
      copy_row(s_.here[owners[i]], dim_, points[i]);
      points.times[i] = s_.here.times[owners[i]];
    }
  }

  void advance() override { std::swap(from_, to_); }

 private:
  // The spread of the whole point in the time scale is about twice a span.
  void set_span(std::size_t p) {
    const double time = scales_[p], *const variances = s_.motion.variances(p);
    double* const span = spans_[p];
    for (std::size_t a = 0; a < dim_; ++a)
      span[a] =
          (std::sqrt(time * dim_ * variances[a]) + time * std::abs(s_.motion.drift(p)[a])) / 2;
    const double longest = *std::max_element(span, span + dim_);
    for (std::size_t a = 0; a < dim_; ++a) {
      if (span[a] == 0) span[a] = still_share * (longest > 0 ? longest : 1);
    }
  }

  // Given the bend at the path's scale, either lowers `limit` and ends the search, or halves the
  // span. Near the boundary, a bend towards the path is tried on half the span as well. That of a
  // smooth hole then falls by 2 or 4, and that of a corner vanishes.
  bool settle(std::size_t p, double bend, double& limit) {
    const double wider = wider_bends_[p];
    if (hole_bend < bend && bend <= largest_bend && is_far(p)) {
      limit = std::min({limit, scales_[p], far_scale(p)});
      if (2 * bend < largest_bend) scales_[p] *= scale_ratio;
      return true;
    }
    const bool falls_abruptly = wider > hole_bend && abrupt_fall * bend < wider;
    if (wider > hole_bend && wider <= largest_bend && !falls_abruptly) {
      scales_[p] *= scale_ratio;
      set_span(p);
      limit = std::min({limit, scales_[p], far_scale(p)});
      if (2 * wider < largest_bend) scales_[p] *= scale_ratio;
      return true;
    }
    if (!(-largest_bend <= bend && bend <= hole_bend) && scales_[p] > s_.shortest) {
      wider_bends_[p] = bend, scales_[p] /= scale_ratio;
      return false;
    }
    limit = std::min(limit, scales_[p]);
    if (falls_abruptly)
      limit = std::min(limit, is_far(p) ? safe_scale(p) : corner_share * scales_[p]);
    if (2 * std::abs(bend) < largest_bend && (wider == 0 || falls_abruptly))
      scales_[p] *= scale_ratio;
    return true;
  }

  bool is_far(std::size_t p) const {
    return from_.distances[p] > far_spans * *std::max_element(spans_[p], spans_[p] + dim_);
  }

  // That in which a path hardly ever comes as far as the boundary.
  double safe_scale(std::size_t p) const {
    const double distance = from_.distances[p];
    const double variance = s_.motion.variance_along(p, from_.normals[p]);
    return variance > 0 ? far_share * distance * distance / (variance * s_.fineness) : INFINITY;
  }

  double far_scale(std::size_t p) const { return is_far(p) ? safe_scale(p) : INFINITY; }

  double scale_near_landmarks(std::size_t p) const {
    double least = INFINITY;
    for (std::size_t row = 0; row < region_.landmarks.size(); row += dim_ + 1) {
      const double* const mark = &region_.landmarks[row];
      double time = 0;
      for (std::size_t a = 0; a < dim_; ++a) {
        const double way = std::abs(s_.here[p][a] - mark[a]);
        time = std::max(time, std::min(way * way / (dim_ * s_.motion.variances(p)[a]),
                                       way / std::abs(s_.motion.drift(p)[a])));
      }
      least = std::min(least, std::max(time, mark[dim_]));
    }
    return least;
  }

  const Region& region_;
  Surroundings s_;
  std::size_t dim_;
  LevelSet set_;
  Bearings from_, to_;
  Points spans_, own_spans_;
  std::vector<double> scales_, wider_bends_, normal_, bends_;
  std::vector<std::size_t> open_;
};

}  // namespace

std::unique_ptr<Walls> make_walls(const Region& region, const Surroundings& surroundings) {
  return std::make_unique<RegionWalls>(region, surroundings);
}

}  // namespace fk::stopped
