#include "stopped/guide.hpp"

#include <numbers>

namespace fk::stopped {

Guide::Guide(const Motion& motion, const Points& here, std::span<const double> target)
    : motion_(motion),
      here_(here),
      target_(target),
      remaining_(here.size() * motion.dynamics().noises),
      factor_(here.dim * (motion.dynamics().has_independent_axes() ? 1 : here.dim)),
      direction_(here.dim),
      solved_(here.dim) {}

void Guide::factor(std::size_t p) {
  if (is_factored_) return;
  is_factored_ = !motion_.dynamics().volatility.varies();
  const std::size_t dim = here_.dim;
  for (std::size_t a = 0; a < dim; ++a) {
    if (motion_.dynamics().has_independent_axes()) {
      factor_[a] = std::sqrt(motion_.variances(p)[a]);
      continue;
    }
    double* const row = &factor_[a * dim];
    direction_[a] = 1;
    motion_.covary(p, direction_.data(), row);
    direction_[a] = 0;
    for (std::size_t b = 0; b < a; ++b)
      row[b] = (row[b] - dot(row, &factor_[b * dim], b)) / factor_[b * dim + b];
    row[a] = std::sqrt(row[a] - dot(row, row, a));
  }
}

// In the metric of the noise.
double Guide::squared_length(const double* move) {
  const std::size_t dim = here_.dim;
  for (std::size_t a = 0; a < dim; ++a) {
    solved_[a] = motion_.dynamics().has_independent_axes()
                     ? move[a] / factor_[a]
                     : (move[a] - dot(&factor_[a * dim], solved_.data(), a)) / factor_[a * dim + a];
  }
  return dot(solved_.data(), solved_.data(), dim);
}

double Guide::steer(std::size_t p, double h, double left, double* increment, double* shock) {
  const std::size_t dim = here_.dim;
  const double share = h / left;
  // What is left of the increment is that of a Brownian bridge. So with constant coefficients
  // walks of any step follow one path.
  for (std::size_t b = 0; b < motion_.dynamics().noises; ++b) {
    const double whole = remaining(p)[b];
    remaining(p)[b] -= increment[b];
    increment[b] = share < 1 ? increment[b] - share * whole : 0;
  }
  factor(p);
  motion_.shock(p, increment, shock);
  double logarithm = 0;
  if (share < 1)
    logarithm = squared_length(shock) / (2 * h * (1 - share)) + 0.5 * dim * std::log1p(-share);
  for (std::size_t a = 0; a < dim; ++a) {
    shock[a] +=
        share * motion_.move_between(p, a, here_[p][a], target_[a]) - h * motion_.velocity(p, a);
    if (share < 1) continue;
    const double root = factor_[motion_.dynamics().has_independent_axes() ? a : a * dim + a];
    const double edge = motion_.dynamics().coordinates[a].edge;
    const double stretch = motion_.is_logarithmic(a) ? (target_[a] - edge) / motion_.unit(p, a) : 1;
    logarithm -= std::log(std::sqrt(2 * std::numbers::pi * h) * root * stretch);
  }
  return logarithm - squared_length(shock) / (2 * h);
}

}  // namespace fk::stopped
