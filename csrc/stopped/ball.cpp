#include <algorithm>
#include <numeric>

#include "stopped/walls.hpp"

namespace fk::stopped {
namespace {

// A point counts as inside if it is so by this many roundings, however its distance is summed.
constexpr double roundings = 8 * 0x1p-52;

class BallWalls final : public Walls {
 public:
  BallWalls(const Ball& ball, const Surroundings& surroundings)
      : ball_(ball),
        s_(surroundings),
        dim_(s_.here.dim),
        side_(ball.outside ? 1 : -1),
        slack_(roundings * (ball.radius * std::sqrt(double(dim_)) +
                            std::sqrt(dot(ball.center.data(), ball.center.data(), dim_)))),
        from_(s_.here.size()),
        to_(from_),
        first_(dim_),
        last_(dim_),
        normal_(dim_) {}

  void start(Slots slots, const double*) override {
    for (const std::size_t p : slots) from_[p] = radius(s_.here[p]);
  }

  void limit(Slots slots, double* time_scales) override {
    for (const std::size_t p : slots) {
      const double *const variances = s_.motion.variances(p), *const drift = s_.motion.drift(p);
      const double way = std::max(from_[p] - ball_.radius, ball_.radius);
      time_scales[p] =
          std::min({time_scales[p], way * way / std::accumulate(variances, variances + dim_, 0.0),
                    way / std::sqrt(dot(drift, drift, dim_))});
      const double longest = std::max(ball_.radius * ball_.radius, far_share * way * way);
      const double variance = *std::max_element(variances, variances + dim_);
      time_scales[p] = std::min(time_scales[p], longest / (variance * s_.fineness));
    }
  }

  void locate(Slots slots) override {
    for (const std::size_t p : slots) to_[p] = radius(s_.there[p]);
  }

  void contacts(std::size_t p, double h, std::vector<Contact>& found) override {
    const double from = std::max(side_ * (from_[p] - ball_.radius), 0.0);
    double to = side_ * (to_[p] - ball_.radius);
    if (to < slack_) to = std::min(to, 0.0);
    const double* const variances = s_.motion.variances(p);
    const double largest = h * std::accumulate(variances, variances + dim_, 0.0);
    if (to > 0 && 2 * from * to >= s_.reach * largest) return;
    for (std::size_t a = 0; a < dim_; ++a) {
      first_[a] = side_ * (s_.here[p][a] - ball_.center[a]);
      last_[a] = side_ * (s_.there[p][a] - ball_.center[a]);
    }
    const double spread = std::sqrt(largest / dim_);
    blend_normals(first_.data(), (std::abs(to) + spread) * to_[p], last_.data(),
                  (from + spread) * (from_[p] + slack_), dim_, normal_.data());
    const double variance = h * s_.motion.variance_along(p, normal_.data());
    if (to <= 0 || 2 * from * to < s_.reach * variance)
      found.push_back({0, from, to, variance, normal_.data(), 0, 1});
  }

  void confine(Slots slots, std::vector<std::size_t>&) override {
    for (const std::size_t p : slots) {
      if (side_ * (radius(s_.there[p]) - ball_.radius) < slack_) onto_sphere(s_.there[p]);
    }
    locate(slots);
  }

  void project(Points& points, Slots, Slots) override {
    for (std::size_t i = 0; i < points.size(); ++i) onto_sphere(points[i]);
  }

  void advance() override { from_.swap(to_); }

 private:
  double radius(const double* x) const {
    double square = 0;
    for (std::size_t a = 0; a < dim_; ++a)
      square += (x[a] - ball_.center[a]) * (x[a] - ball_.center[a]);
    return std::sqrt(square);
  }

  void onto_sphere(double* x) const {
    if (radius(x) == 0) x[0] += ball_.radius;
    const double scale = (ball_.radius + side_ * slack_) / radius(x);
    for (std::size_t a = 0; a < dim_; ++a)
      x[a] = ball_.center[a] + scale * (x[a] - ball_.center[a]);
  }

  const Ball& ball_;
  Surroundings s_;
  std::size_t dim_;
  double side_, slack_;
  std::vector<double> from_, to_, first_, last_, normal_;
};

}  // namespace

std::unique_ptr<Walls> make_walls(const Ball& ball, const Surroundings& surroundings) {
  return std::make_unique<BallWalls>(ball, surroundings);
}

}  // namespace fk::stopped
