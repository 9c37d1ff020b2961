// Times kernels on every instruction set against the peaks, and on two threads against one.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "base/parallel.hpp"

namespace bench {

struct Kernel {
  std::string name, size, unit;
  // Of one call: units of work, arithmetic operations (a fused multiply-add is two), and the bytes
  // of its arguments and results.
  double items, flops, bytes;
  std::function<void(const fk::Context&)> run;
  bool threaded = true;
};

// The least wall time of one call, over calls that take about `budget` seconds in all.
double best_seconds(const std::function<void()>& call, double budget);

// Per second, on one thread and the active instruction set.
double peak_flops(double budget);
double peak_bytes(double budget);

// A whole main(): takes --json and --quick, and returns the exit status.
int report(int argc, char** argv, std::vector<Kernel> (*kernels)());

}  // namespace bench
