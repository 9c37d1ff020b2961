// Durham and Gallant's bridge: steps that lead to a target, with their likelihood ratios.
#pragma once

#include <span>
#include <vector>

#include "stopped/motion.hpp"

namespace fk::stopped {

class Guide {
 public:
  Guide(const Motion& motion, const Points& here, std::span<const double> target);

  // Where to write the increment of a path's noise over the whole time, before its first step.
  double* remaining(std::size_t p) { return &remaining_[p * motion_.dynamics().noises]; }

  // For a step of length h when `left` is the time to go, writes the shock that Motion::step needs.
  // Returns the logarithm of the ratio of Euler's density to the bridge's. On the last step, which
  // has h = left, that is Euler's density at the target. It is NaN if the noise is degenerate.
  double steer(std::size_t p, double h, double left, double* increment, double* shock);

 private:
  void factor(std::size_t p);
  double squared_length(const double* move);

  const Motion& motion_;
  const Points& here_;
  std::span<const double> target_;
  bool is_factored_ = false;
  // Cholesky's factor of the covariance, or only its diagonal if the axes are independent.
  std::vector<double> remaining_, factor_, direction_, solved_;
};

}  // namespace fk::stopped
