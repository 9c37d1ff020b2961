#include "stopped/fields.hpp"

namespace fk::stopped {
namespace {

// Each payment adds this share of the evaluations so far, so that there are few payments.
constexpr std::size_t advance_parts = 4;

void make_room(std::vector<double>& values, std::size_t size) {
  if (values.size() < size) values.resize(size);
}

}  // namespace

void Evaluator::call(const Field& field, const double* x, const double* times, std::size_t n,
                     double* out) {
  if (!n) return;
  if (field.callback) return field.callback(x, times, n, out);
  if (!field.program) {
    for (std::size_t i = 0; i < n; ++i)
      copy_row(field.constants.data(), field.outputs, out + i * field.outputs);
    return;
  }
  if (field.counted && count_ + n > paid_) {
    const std::size_t payment = n + count_ / advance_parts;
    charge_(payment);
    paid_ += payment;
  }
  count_ += field.counted ? n : 0;
  const std::size_t timed = field.program->uses_time() ? n : 0;
  make_room(clock_, timed);
  for (std::size_t i = 0; i < timed; ++i) clock_[i] = origin_ + direction_ * times[i];
  field.program->evaluate(context_, {x, n * field.program->dim()}, {out, n * field.outputs},
                          {clock_.data(), timed});
}

void Evaluator::evaluate(const Field& field, const Points& points, std::size_t count, double* out) {
  call(field, points[0], points.times.data(), count, out);
}

void Evaluator::evaluate(const Field& field, const Points& points, Slots slots, double* out) {
  const std::size_t n = slots.size(), dim = points.dim, m = field.outputs;
  make_room(x_, n * dim), make_room(times_, n), make_room(values_, n * m);
  for (std::size_t i = 0; i < n; ++i) {
    copy_row(points[slots[i]], dim, &x_[i * dim]);
    times_[i] = points.times[slots[i]];
  }
  call(field, x_.data(), times_.data(), n, values_.data());
  for (std::size_t i = 0; i < n; ++i) copy_row(&values_[i * m], m, out + slots[i] * m);
}

}  // namespace fk::stopped
