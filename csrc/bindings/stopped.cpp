#include <bit>

#include "bindings/common.hpp"
#include "stopped/interval.hpp"
#include "stopped/walk.hpp"

namespace fk::bindings::for_stopped {
namespace {

void require(bool holds) {
  if (!holds) throw std::logic_error("an array does not fit its paths");
}

std::vector<double> numbers(py::handle given) {
  const auto array = given.cast<Array<>>();
  return {array.data(), array.data() + array.size()};
}

// From a Program, an array of constants, or a function of (n, dim) states and (n,) times.
stopped::Field field_of(py::handle given, std::size_t dim, std::size_t outputs) {
  stopped::Field field;
  field.outputs = outputs;
  if (py::isinstance<formula::Program>(given)) {
    field.program = &given.cast<const formula::Program&>();
    require(field.program->dim() == dim && field.program->outputs() == outputs);
  } else if (py::isinstance<py::array>(given)) {
    field.constants = numbers(given);
    require(field.constants.size() == outputs);
  } else {
    field.callback = [=](const double* x, const double* times, std::size_t n, double* out) {
      py::gil_scoped_acquire acquire;
      const auto values = given(Array<>({n, dim}, x), Array<>(n, times)).cast<Array<>>();
      require(std::size_t(values.size()) == outputs * n);
      std::copy_n(values.data(), outputs * n, out);
    };
  }
  return field;
}

std::vector<stopped::Field> fields_of(py::handle given, std::size_t dim) {
  std::vector<stopped::Field> fields;
  for (const py::handle field : given) fields.push_back(field_of(field, dim, 1));
  return fields;
}

stopped::Domain domain_of(py::handle given, std::size_t dim) {
  stopped::Domain domain{
      {}, given.attr("conditions").cast<std::vector<int>>(), fields_of(given.attr("values"), dim)};
  const auto kind = given.attr("kind").cast<std::string>();
  auto fields = fields_of(given.attr("fields"), dim);
  auto shape = numbers(given.attr("shape"));
  const bool is_box = kind == "box" || kind == "oblique box";
  require(domain.conditions.size() == (is_box ? 2 * dim : 1));
  for (const int index : domain.conditions) require(index < int(domain.values.size()));
  if (is_box) {
    require(fields.size() == 2 * dim);
    domain.shape = stopped::Box{std::move(fields), kind != "box"};
  } else if (kind == "region") {
    require(fields.size() == 1 && shape.size() % (dim + 1) == 0);
    domain.shape = stopped::Region{fields[0], std::move(shape)};
  } else {
    require(shape.size() == dim + 1);
    domain.shape = stopped::Ball{{shape.begin(), shape.end() - 1}, shape[dim], kind == "outside"};
  }
  return domain;
}

stopped::Equation equation_of(py::handle given, std::size_t dim, std::size_t noises) {
  const bool diagonal = given.attr("diagonal").cast<bool>();
  stopped::Dynamics dynamics{
      dim,
      noises,
      diagonal,
      numbers(given.attr("mixing")),
      {},
      field_of(given.attr("drift"), dim, dim),
      field_of(given.attr("volatility"), dim, dim * (diagonal ? 1 : noises))};
  const auto rows = numbers(given.attr("coordinates"));
  require(rows.size() == 4 * dim && (!diagonal || noises == dim));
  require(dynamics.mixing.empty() || dynamics.mixing.size() == noises * noises);
  for (const double* row = rows.data(); dynamics.coordinates.size() < dim; row += 4) {
    dynamics.coordinates.push_back(
        {sde::Coordinate::Kind(int(row[0])), row[1], row[2], row[3], INFINITY});
  }
  stopped::Field surrogate, jet;
  if (const py::tuple programs = given.attr("surrogate"); programs.size()) {
    surrogate = field_of(programs[0], dim, 1);
    jet = field_of(programs[1], dim, 1 + dim + dim * (dynamics.has_independent_axes() ? 1 : dim));
    surrogate.counted = jet.counted = false;
  }
  return {std::move(dynamics),
          domain_of(given.attr("domain"), dim),
          field_of(given.attr("potential"), dim, 1),
          field_of(given.attr("source"), dim, 1),
          surrogate,
          jet};
}

// `equation` and `schedule` are the records of fkhybrid/stopped/kernel.py, which keep their fields
// alive. `charge` is told of evaluations in advance, and at the end of those that were not made.
py::tuple walk(py::handle given, py::handle plan, const Array<>& brownian, const Array<>& starts,
               bool traced, py::handle charge, py::handle poll) {
  require(brownian.ndim() == 3 && starts.ndim() == 2);
  const std::size_t count = starts.shape(0), dim = starts.shape(1), noises = brownian.shape(1);
  const auto times = numbers(plan.attr("times")), margins = numbers(plan.attr("margins")),
             origin = numbers(plan.attr("origin")), chances = numbers(plan.attr("chances")),
             target = numbers(plan.attr("target"));
  const std::size_t roots = times.size() - 1, finest = brownian.shape(0) - 1;
  require(count > 0 && std::size_t(brownian.shape(2)) == count && times.size() > 1);
  require(finest % roots == 0 && std::has_single_bit(finest / roots));
  require(margins.size() == times.size() && origin.size() == dim);
  require(target.empty() || (target.size() == dim && chances.empty()));
  const stopped::Equation equation = equation_of(given, dim, noises);
  const stopped::Noise noise{count,           noises,         times,
                             brownian.data(), finest / roots, plan.attr("smooth").cast<bool>()};
  const stopped::Schedule schedule{margins,
                                   plan.attr("fineness").cast<double>(),
                                   plan.attr("time_scale").cast<double>(),
                                   origin,
                                   plan.attr("steady").cast<bool>(),
                                   chances,
                                   plan.attr("baseline").cast<double>(),
                                   target,
                                   plan.attr("most_steps").cast<std::size_t>()};
  require(schedule.fineness > 0 && schedule.time_scale > 0 && std::isfinite(schedule.time_scale));
  Array<> states({count, dim}, starts.data()), sums({std::size_t(6), count});
  Array<> trace({traced ? roots + 1 : 0, count, dim}), exits({traced ? count : 0, dim});
  std::fill_n(exits.mutable_data(), exits.size(), NAN);
  double* const out = sums.mutable_data();
  const stopped::Paths paths{states.mutable_data(),
                             out,
                             out + count,
                             out + 2 * count,
                             out + 3 * count,
                             out + 4 * count,
                             out + 5 * count,
                             traced ? trace.mutable_data() : nullptr,
                             traced ? exits.mutable_data() : nullptr};
  stopped::Evaluator evaluator(given.attr("clock_origin").cast<double>(),
                               given.attr("clock_direction").cast<double>(), [&](std::size_t n) {
                                 py::gil_scoped_acquire acquire;
                                 charge(n);
                               });
  const Context context = make_context(1, poll);
  stopped::Work work{};
  {
    py::gil_scoped_release release;
    work = stopped::walk(context, evaluator, equation, noise, schedule, paths);
  }
  charge(-std::ptrdiff_t(evaluator.unspent()));
  return py::make_tuple(states, sums, trace, exits, work.steps, work.strays);
}

// Calls work(time, number) for each pair.
template <class Work>
Array<> at_times(const Array<>& times, const Array<>& numbers, Work work) {
  require(times.size() == numbers.size());
  Array<> values(times.size());
  double* const out = values.mutable_data();
  const auto t = view(times), x = view(numbers);
  {
    py::gil_scoped_release release;
    for (std::size_t i = 0; i < t.size(); ++i) out[i] = work(t[i], x[i]);
  }
  return values;
}

using stopped::Segment, stopped::SegmentLaw;

const Submodule submodule("stopped", [](py::module_& module) {
  module.def("walk", walk);
  py::class_<Segment>(module, "Segment")
      .def(py::init(
          [](double low, double high, bool low_reflects, bool high_reflects, double drift) {
            return Segment{low, high, low_reflects, high_reflects, drift};
          }))
      .def("log_mass",
           [](const Segment& segment, const Array<>& times) {
             return at_times(times, times,
                             [&](double t, double) { return SegmentLaw(segment, t).log_mass(); });
           })
      .def("log_density", [](const Segment& segment, double time,
                             double place) { return SegmentLaw(segment, time).log_density(place); })
      .def("log_flux",
           [](const Segment& segment, const Array<>& times, bool upper) {
             const Segment facing = upper ? segment.mirrored() : segment;
             return at_times(times, times,
                             [&](double t, double) { return SegmentLaw(facing, t).log_flux(); });
           })
      .def("quantiles", [](const Segment& segment, const Array<>& times, const Array<>& normals) {
        return at_times(times, normals, [&](double t, double normal) {
          return normal > 0 ? -SegmentLaw(segment.mirrored(), t).quantile(-normal)
                            : SegmentLaw(segment, t).quantile(normal);
        });
      });
});

}  // namespace
}  // namespace fk::bindings::for_stopped
