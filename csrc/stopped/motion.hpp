// The drift and volatility at the current node of each path, and Euler's step from there.
#pragma once

#include <cmath>
#include <vector>

#include "sde/euler.hpp"
#include "stopped/fields.hpp"

namespace fk::stopped {

struct Dynamics {
  std::size_t dim, noises;
  bool diagonal;               // the volatility has dim outputs, and not dim * noises
  std::vector<double> mixing;  // (noises, noises), or empty for the identity
  std::vector<sde::Coordinate> coordinates;
  Field drift, volatility;

  bool has_independent_axes() const { return diagonal && mixing.empty(); }
};

// A move is a change of x to first order: a logarithmic coordinate changes its logarithm by the
// move over `unit`. So a step of each coordinate is a Brownian motion with a constant drift.
class Motion {
 public:
  Motion(const Dynamics& dynamics, Evaluator& evaluator, const Points& here);

  void reset(std::size_t p);
  // At these rows of `here`.
  void evaluate(Slots slots);

  const Dynamics& dynamics() const { return dynamics_; }
  const double* drift(std::size_t p) const { return drift_[p]; }
  // Of each coordinate, over a unit of time.
  const double* variances(std::size_t p) const { return &variances_[p * variances_stride_]; }
  bool is_logarithmic(std::size_t a) const {
    return dynamics_.coordinates[a].kind == sde::Coordinate::logarithmic;
  }
  double unit(std::size_t p, std::size_t a) const {
    return is_logarithmic(a) ? here_[p][a] - dynamics_.coordinates[a].edge : 1;
  }
  // The mean move in a unit of time, with Ito's term.
  double velocity(std::size_t p, std::size_t a) const {
    return drift_[p][a] - (is_logarithmic(a) ? variances(p)[a] / (2 * unit(p, a)) : 0);
  }
  // The move that leads from `from` to `to`, in the units of the current node.
  double move_between(std::size_t p, std::size_t a, double from, double to) const {
    if (!is_logarithmic(a)) return to - from;
    return unit(p, a) * std::log1p((to - from) / (from - dynamics_.coordinates[a].edge));
  }

  // The move that an increment of the independent noises makes.
  void shock(std::size_t p, const double* increment, double* move) const;
  // The move that is `direction` times the covariance over a unit of time.
  void covary(std::size_t p, const double* direction, double* move) const;
  double variance_along(std::size_t p, const double* direction) const;

  // Writes the next node. It returns false if that is not finite.
  bool step(std::size_t p, double h, const double* shock, double* next);
  // Adds `factor` times a move to the next node.
  void displace(std::size_t p, double factor, const double* move, double* next) const;

  std::size_t strays() const { return strays_; }

 private:
  void loadings(std::size_t p, const double* direction) const;
  void measure(std::size_t p);

  const Dynamics& dynamics_;
  const Points& here_;
  Values drift_, volatility_;
  std::size_t variances_stride_, strays_ = 0;
  bool is_plain_;  // no coordinate has an edge
  // Fields see a truncated coordinate at its edge. The excess is how far it has strayed beyond.
  std::vector<double> variances_, excesses_;
  mutable std::vector<double> mixed_, loadings_;
};

}  // namespace fk::stopped
