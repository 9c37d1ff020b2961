#include "stopped/rewards.hpp"

#include <algorithm>

namespace fk::stopped {
namespace {

// A rate is never lower, so that a wall of -inf kills a path without making its weight NaN.
constexpr double wall = -1e100;

// The integral over [0, 1] of exp(a s) times the line from `first` to `last`.
double discounted_mean(double a, double first, double last) {
  constexpr double small = 1e-3;  // below it, the series is good to 1e-13
  if (std::abs(a) < small) {
    return first * (0.5 + a * (1.0 / 6 + a * (1.0 / 24 + a / 120))) +
           last * (0.5 + a * (1.0 / 3 + a * (1.0 / 8 + a / 30)));
  }
  const double mean = std::expm1(a) / a, early = (mean - 1) / a;
  return first * early + last * (mean - early);
}

}  // namespace

Rewards::Rewards(const Equation& equation, const Surroundings& surroundings, Walls& walls)
    : equation_(equation),
      s_(surroundings),
      walls_(walls),
      pays_(!equation.source.vanishes() || equation.surrogate.varies() ||
            !std::ranges::all_of(equation.domain.values, &Field::vanishes)),
      has_rate_(!equation.potential.vanishes()),
      is_plain_(!has_rate_ && equation.source.vanishes() && !equation.surrogate.varies() &&
                std::ranges::none_of(equation.domain.values, &Field::varies)),
      accounts_(s_.here.size()),
      potential_(equation.potential, s_.evaluator),
      source_(equation.source, s_.evaluator),
      jet_(equation.jet, s_.evaluator),
      exits_(s_.here.dim, 0),
      row_(s_.here.dim) {}

// Lu + Vu.
double Rewards::residual(std::size_t p, double rate) {
  const std::size_t dim = s_.here.dim;
  const double *const jet = jet_[p], *const hessian = jet + 1 + dim;
  double trace = 0;
  if (equation_.dynamics.has_independent_axes()) {
    trace = dot(s_.motion.variances(p), hessian, dim);
  } else {
    for (std::size_t a = 0; a < dim; ++a) {
      s_.motion.covary(p, hessian + a * dim, row_.data());
      trace += row_[a];
    }
  }
  return rate * jet[0] + dot(s_.motion.drift(p), jet + 1, dim) + trace / 2;
}

void Rewards::arrive(Slots slots, const double* lengths) {
  if (!has_rate_ && (is_plain_ || !pays_)) return;
  potential_.evaluate(s_.here, slots);
  source_.evaluate(s_.here, slots);
  jet_.evaluate(s_.here, slots);
  for (const std::size_t p : slots) {
    Account& account = accounts_[p];
    const double rate = std::max(*potential_[p], wall), h = lengths[p];
    const double flow = *source_[p] + (equation_.jet.varies() ? residual(p, rate) : 0);
    const double exponent = h * (account.rate + rate) / 2;
    if (rate == wall) {
      account.survival = 0;
      continue;
    }
    if (flow != 0 || account.flow != 0) {
      const double weight = account.survival * (has_rate_ ? std::exp(account.log_weight) : 1);
      account.income += weight * h * discounted_mean(exponent, account.flow, flow);
    }
    account.log_weight += exponent;
    account.rate = rate, account.flow = flow;
  }
}

void Rewards::absorb(std::size_t p, double h, double chance, Crossings& crossings) {
  Account& account = accounts_[p];
  for (const Exit& exit : crossings.exits()) {
    if (!(pays_ || wants_places) || exit.share == 0) continue;
    const double time = exit.when * h, exponent = time * account.rate;
    double weight = account.survival * exit.share * (has_rate_ ? std::exp(account.log_weight) : 1);
    account.income += weight * time * discounted_mean(exponent, account.flow, account.flow);
    if (has_rate_) weight *= std::exp(exponent);
    const std::size_t face = exit.contact->face;
    const Field& value = equation_.domain.values[equation_.domain.conditions[face]];
    if (!value.varies() && !equation_.surrogate.varies() && !wants_places) {
      account.income += weight * value.constants[0];
      continue;
    }
    crossings.place(p, exit, s_.here[p], s_.there[p], row_.data());
    exits_.x.insert(exits_.x.end(), row_.begin(), row_.end());
    const double first = s_.here.times[p], last = s_.there.times[p];
    exits_.times.push_back(h > 0 ? first + exit.when * (last - first) : last);
    if (h == 0) overtaken_.push_back(faces_.size());
    faces_.push_back(face), owners_.push_back(p), weights_.push_back(weight);
  }
  account.survival *= chance;
}

void Rewards::settle(double* places) {
  const std::size_t count = exits_.size(), dim = exits_.dim;
  if (!count) return;
  walls_.project(exits_, faces_, owners_);
  // A wall that jumps over a path stops it where it is.
  for (const std::size_t i : overtaken_) copy_row(s_.here[owners_[i]], dim, exits_[i]);
  values_.resize(2 * count);
  double* const known = &values_[count];
  s_.evaluator.evaluate(equation_.surrogate, exits_, count, known);
  for (std::size_t k = 0; k < equation_.domain.values.size(); ++k) {
    rows_.clear();
    for (std::size_t i = 0; i < count; ++i) {
      if (equation_.domain.conditions[faces_[i]] == int(k)) rows_.push_back(i);
    }
    s_.evaluator.evaluate(equation_.domain.values[k], exits_, rows_, values_.data());
  }
  for (std::size_t i = 0; i < count; ++i) {
    accounts_[owners_[i]].income += weights_[i] * (values_[i] - known[i]);
    if (places) copy_row(exits_[i], dim, places + owners_[i] * dim);
  }
  exits_.resize(0), faces_.clear(), owners_.clear(), weights_.clear(), overtaken_.clear();
}

}  // namespace fk::stopped
