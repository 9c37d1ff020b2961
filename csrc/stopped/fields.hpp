// Fields at points that each have a time of their own.
#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <vector>

#include "formula/program.hpp"

namespace fk::stopped {

// The rows of some Points that a call concerns.
using Slots = std::span<const std::size_t>;

// Rows of coordinates, with the time along the path at each.
struct Points {
  Points(std::size_t dim, std::size_t count) : dim(dim), x(dim * count), times(count) {}

  std::size_t size() const { return times.size(); }
  double* operator[](std::size_t p) { return x.data() + p * dim; }
  const double* operator[](std::size_t p) const { return x.data() + p * dim; }
  void resize(std::size_t count) { x.resize(dim * count), times.resize(count); }

  std::size_t dim;
  std::vector<double> x, times;
};

// A program, a callback, or else constants.
struct Field {
  std::size_t outputs = 1;
  std::vector<double> constants{0.0};
  const formula::Program* program = nullptr;
  // Fills out (n, outputs) from x (n, dim) and the times along the path.
  std::function<void(const double* x, const double* times, std::size_t n, double* out)> callback;
  bool counted = true;  // false for a program that is not the user's

  bool varies() const { return program || callback; }
  bool vanishes() const { return !varies() && constants[0] == 0; }
};

// Calls fields, and pays in advance for each point that a program is given.
class Evaluator {
 public:
  // A program's t is origin + direction * the time along the path. `charge` may throw.
  Evaluator(double origin, double direction, std::function<void(std::size_t)> charge)
      : origin_(origin), direction_(direction), charge_(std::move(charge)) {}

  // Fills the rows `slots` of out (points.size(), outputs).
  void evaluate(const Field& field, const Points& points, Slots slots, double* out);
  // For the first `count` rows.
  void evaluate(const Field& field, const Points& points, std::size_t count, double* out);

  std::size_t count() const { return count_; }
  std::size_t unspent() const { return paid_ - count_; }

 private:
  void call(const Field& field, const double* x, const double* times, std::size_t n, double* out);

  double origin_, direction_;
  std::function<void(std::size_t)> charge_;
  std::size_t count_ = 0, paid_ = 0;
  Context context_;
  std::vector<double> x_, times_, clock_, values_;
};

// The values of a field at some rows of Points.
class Values {
 public:
  Values(const Field& field, Evaluator& evaluator)
      : field_(&field),
        evaluator_(&evaluator),
        stride_(field.varies() ? field.outputs : 0),
        values_(field.constants) {}

  void evaluate(const Points& points, Slots slots) {
    if (!stride_ || slots.empty()) return;
    if (values_.size() < points.size() * stride_) values_.resize(points.size() * stride_);
    evaluator_->evaluate(*field_, points, slots, values_.data());
  }

  double* operator[](std::size_t p) { return values_.data() + p * stride_; }
  const double* operator[](std::size_t p) const { return values_.data() + p * stride_; }

 private:
  const Field* field_;
  Evaluator* evaluator_;
  std::size_t stride_;
  std::vector<double> values_;
};

inline double dot(const double* a, const double* b, std::size_t n) {
  double sum = 0;
  for (std::size_t i = 0; i < n; ++i) sum += a[i] * b[i];
  return sum;
}

// For rows of a few numbers, where a call of memmove would cost more than the copy.
inline void copy_row(const double* from, std::size_t n, double* to) {
  for (std::size_t i = 0; i < n; ++i) to[i] = from[i];
}

}  // namespace fk::stopped
