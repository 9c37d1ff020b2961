#include "stopped/motion.hpp"

#include <algorithm>

#include "sde/move.hpp"

namespace fk::stopped {

Motion::Motion(const Dynamics& dynamics, Evaluator& evaluator, const Points& here)
    : dynamics_(dynamics),
      here_(here),
      drift_(dynamics.drift, evaluator),
      volatility_(dynamics.volatility, evaluator),
      variances_stride_(dynamics.volatility.varies() ? dynamics.dim : 0),
      is_plain_(std::ranges::all_of(dynamics.coordinates,
                                    [](const sde::Coordinate& c) {
                                      return c.kind == sde::Coordinate::truncated &&
                                             std::isinf(c.low) && std::isinf(c.high);
                                    })),
      variances_(dynamics.dim * (variances_stride_ ? here.size() : 1)),
      excesses_(dynamics.dim * here.size()),
      mixed_(dynamics.noises),
      loadings_(dynamics.noises) {
  if (!variances_stride_) measure(0);
}

void Motion::reset(std::size_t p) { std::fill_n(&excesses_[p * here_.dim], here_.dim, 0.0); }

void Motion::evaluate(Slots slots) {
  drift_.evaluate(here_, slots);
  volatility_.evaluate(here_, slots);
  if (!variances_stride_) return;
  for (const std::size_t p : slots) measure(p);
}

void Motion::measure(std::size_t p) {
  const std::size_t m = dynamics_.noises;
  const double* const sigma = volatility_[p];
  for (std::size_t a = 0; a < dynamics_.dim; ++a) {
    double& variance = variances_[p * variances_stride_ + a];
    if (dynamics_.diagonal) {
      variance = sigma[a] * sigma[a];
    } else if (dynamics_.mixing.empty()) {
      variance = dot(sigma + a * m, sigma + a * m, m);
    } else {
      variance = 0;
      for (std::size_t c = 0; c < m; ++c) {
        double loading = 0;
        for (std::size_t b = 0; b < m; ++b)
          loading += sigma[a * m + b] * dynamics_.mixing[b * m + c];
        variance += loading * loading;
      }
    }
  }
}

void Motion::shock(std::size_t p, const double* increment, double* move) const {
  const std::size_t m = dynamics_.noises;
  if (!dynamics_.mixing.empty()) {
    for (std::size_t b = 0; b < m; ++b) mixed_[b] = dot(&dynamics_.mixing[b * m], increment, m);
    increment = mixed_.data();
  }
  const double* const sigma = volatility_[p];
  for (std::size_t a = 0; a < dynamics_.dim; ++a)
    move[a] = dynamics_.diagonal ? sigma[a] * increment[a] : dot(sigma + a * m, increment, m);
}

// How much each independent noise moves x along the direction.
void Motion::loadings(std::size_t p, const double* direction) const {
  const std::size_t m = dynamics_.noises;
  const double* const sigma = volatility_[p];
  double* const out = dynamics_.mixing.empty() ? loadings_.data() : mixed_.data();
  for (std::size_t b = 0; b < m; ++b) {
    out[b] = dynamics_.diagonal ? sigma[b] * direction[b] : 0;
    for (std::size_t a = 0; !dynamics_.diagonal && a < dynamics_.dim; ++a)
      out[b] += sigma[a * m + b] * direction[a];
  }
  for (std::size_t c = 0; !dynamics_.mixing.empty() && c < m; ++c) {
    loadings_[c] = 0;
    for (std::size_t b = 0; b < m; ++b) loadings_[c] += out[b] * dynamics_.mixing[b * m + c];
  }
}

void Motion::covary(std::size_t p, const double* direction, double* move) const {
  loadings(p, direction);
  shock(p, loadings_.data(), move);
}

double Motion::variance_along(std::size_t p, const double* direction) const {
  if (dynamics_.has_independent_axes()) {
    double variance = 0;
    for (std::size_t a = 0; a < dynamics_.dim; ++a)
      variance += variances(p)[a] * direction[a] * direction[a];
    return variance;
  }
  loadings(p, direction);
  return dot(loadings_.data(), loadings_.data(), dynamics_.noises);
}

bool Motion::step(std::size_t p, double h, const double* shock, double* next) {
  const std::size_t dim = dynamics_.dim;
  const double *const x = here_[p], *const b = drift_[p];
  bool finite = true;
  for (std::size_t a = 0; a < dim; ++a) {
    const sde::Coordinate& c = dynamics_.coordinates[a];
    if (is_plain_) {
      next[a] = x[a] + (h * b[a] + shock[a]);
    } else if (c.kind == sde::Coordinate::truncated) {
      double& excess = excesses_[p * dim + a];
      const double free = x[a] + excess + (h * b[a] + shock[a]);
      next[a] = std::clamp(free, c.low, c.high);
      excess = free - next[a];
      strays_ += excess != 0;
    } else if (c.kind == sde::Coordinate::logarithmic) {
      // The edge is never reached, so a coordinate does not go nearer to it than a float can tell.
      const double offset = x[a] - c.edge;
      const double grown = offset * std::exp((h * velocity(p, a) + shock[a]) / offset);
      const double least = std::max(1 / sde::largest_state, 0x1p-52 * std::abs(c.edge));
      next[a] = std::abs(grown) < least ? c.edge + std::copysign(least, offset) : c.edge + grown;
    } else {
      const double offset = x[a] - c.edge, side = c.edge == c.low ? 1 : -1;
      const double most = std::abs(offset) + sde::tamed_deviations * std::sqrt(h * variances(p)[a]);
      next[a] = c.edge + side * std::abs(offset + std::clamp(h * b[a], -most, most) + shock[a]);
    }
    finite &= std::abs(next[a]) < sde::largest_state;
  }
  return finite;
}

void Motion::displace(std::size_t p, double factor, const double* move, double* next) const {
  for (std::size_t a = 0; a < dynamics_.dim; ++a) {
    if (move[a] == 0) continue;
    const sde::Coordinate& c = dynamics_.coordinates[a];
    next[a] = is_logarithmic(a)
                  ? c.edge + (next[a] - c.edge) * std::exp(factor * move[a] / unit(p, a))
                  : std::clamp(next[a] + factor * move[a], c.low, c.high);
  }
}

}  // namespace fk::stopped
