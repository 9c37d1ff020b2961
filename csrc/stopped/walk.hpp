// Euler paths in a domain, with steps that adapt to its boundary, for a finite or an infinite time.
#pragma once

#include <span>

#include "base/parallel.hpp"
#include "stopped/brownian_tree.hpp"
#include "stopped/walls.hpp"

namespace fk::stopped {

struct Equation {
  Dynamics dynamics;
  Domain domain;
  Field potential, source;
  // A known function u is taken from z. What is left has the source f + Lu + Vu, and the boundary
  // values g - u. The outputs of `jet` are u, its gradient, and its Hessian: the diagonal if the
  // axes are independent, and else all of it. Both fields are the constant 0 if there is none.
  Field surrogate, jet;
};

struct Schedule {
  // For each of the given times, how far from it the fields are taken, since they may jump there.
  std::span<const double> margins;
  // A step is at most this share of the local time scale.
  double fineness;
  // That scale near the `origin`. If the walk is `steady`, it grows with the distance from there.
  double time_scale;
  std::span<const double> origin;
  bool steady;
  // Past the given times, the time is doubled once for each of these chances, and a path goes on
  // with that chance (Russian roulette). A path that is dropped is paid `baseline`.
  std::span<const double> chances;
  double baseline;
  std::span<const double> target;  // empty, or the point that bridges lead to
  std::size_t most_steps;
};

enum Outcome { completed, undefined, too_long };

// Arrays are (paths) or (paths, dim). A path's weight is survival * exp(log_weight).
struct Paths {
  double* states;  // from the starts to the ends; for an absorbed path, its last node
  double *times, *log_weights, *survivals;
  double* incomes;  // from f and g
  double* outcomes;
  double* scales;  // the local time scale at the start
  double* trace;   // null, or (times, paths, dim) for the state at each given time
  double* exits;   // null, or where a face last took from each; it is left alone if none did
};

struct Work {
  std::size_t steps, strays;  // and how often a step went beyond an edge
};

Work walk(const Context& context, Evaluator& evaluator, const Equation& equation,
          const Noise& noise, const Schedule& schedule, const Paths& paths);

}  // namespace fk::stopped
