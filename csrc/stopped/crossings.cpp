#include "stopped/crossings.hpp"

#include <algorithm>
#include <numeric>

#include "stopped/bridge.hpp"

namespace fk::stopped {
namespace {

double remoteness(const Contact& contact) {
  return contact.to <= 0 ? -1 : contact.from * contact.to / contact.variance;
}

}  // namespace

Crossings::Crossings(const Domain& domain, Walls& walls, const Motion& motion,
                     const BrownianTree& tree, std::size_t slots, bool refined)
    : domain_(domain),
      walls_(walls),
      motion_(motion),
      tree_(tree),
      refined_(refined),
      dim_(motion.dynamics().dim),
      groups_(motion.dynamics().has_independent_axes() ? dim_ : 1),
      looked_(slots * groups_),
      noise_(motion.dynamics().noises),
      midpoint_(dim_),
      direction_(dim_),
      conormal_(dim_) {
  const Box* const box = std::get_if<Box>(&domain.shape);
  for (std::size_t face = 0; face < domain.conditions.size(); ++face) {
    if (box && !box->bounds[face].varies() && std::isinf(box->bounds[face].constants[0])) continue;
    (domain.conditions[face] < 0 ? reflects_ : absorbs_) = true;
  }
}

void Crossings::find(std::size_t p, const Interval& interval) {
  contacts_.clear();
  walls_.contacts(p, interval.length, contacts_);
  knows_midpoint_ = false;
}

// The nearest face of each group may.
bool Crossings::may_look(std::size_t p, const Contact& contact, bool among_absorbing) const {
  if (!refined_ || contact.variance == 0 || looked_[p * groups_ + group(contact)]) return false;
  return std::ranges::none_of(contacts_, [&](const Contact& other) {
    if (group(other) != group(contact) || (among_absorbing && is_reflecting(other))) return false;
    return std::pair(remoteness(other), other.face) < std::pair(remoteness(contact), contact.face);
  });
}

double Crossings::deviation(std::size_t p, const Interval& interval, const Contact& contact) {
  if (!knows_midpoint_) {
    tree_.deviation(p, interval, noise_.data());
    motion_.shock(p, noise_.data(), midpoint_.data());
    knows_midpoint_ = true;
  }
  return contact.normal ? dot(contact.normal, midpoint_.data(), dim_)
                        : contact.sign * midpoint_[contact.axis];
}

void Crossings::push(std::size_t p, const Contact& c, double distance, double* x) {
  for (std::size_t a = 0; a < dim_; ++a)
    direction_[a] = c.normal ? c.normal[a] : a == c.axis ? c.sign : 0;
  motion_.covary(p, direction_.data(), conormal_.data());
  const double along = dot(direction_.data(), conormal_.data(), dim_);
  // With no noise across the wall there is no conormal, and the normal serves.
  if (along > 0) return motion_.displace(p, distance / along, conormal_.data(), x);
  motion_.displace(p, distance, direction_.data(), x);
}

void Crossings::place(std::size_t p, const Exit& exit, const double* here, const double* there,
                      double* x) {
  for (std::size_t a = 0; a < dim_; ++a) x[a] = here[a] + exit.when * (there[a] - here[a]);
  const Contact& c = *exit.contact;
  const double gap = c.from + exit.when * (c.to - c.from);
  if (c.variance > 0 && std::isfinite(gap)) push(p, c, -gap, x);
}

bool Crossings::reflect(std::size_t p, const Interval& interval, double* end) {
  find(p, interval);
  std::fill_n(&looked_[p * groups_], groups_, false);
  bool near = false;
  for (const Contact& c : contacts_) {
    if (!is_reflecting(c)) continue;
    double least;
    if (may_look(p, c, false)) {
      looked_[p * groups_ + group(c)] = true;
      const double middle = (c.from + c.to) / 2 + deviation(p, interval, c);
      const auto variate = [&](std::size_t side) {
        return tree_.exponential(tree_.half(p, interval, side), c.face);
      };
      least = std::min(bridge_minimum(c.from, middle, c.variance / 2, variate(0)),
                       bridge_minimum(middle, c.to, c.variance / 2, variate(1)));
    } else {
      least = bridge_minimum(c.from, c.to, c.variance, tree_.exponential(interval, c.face));
    }
    near |= least < 0 || c.to <= 0;
    if (least < 0) push(p, c, -least, end);
  }
  return near;
}

double Crossings::images(std::size_t p, const Interval& interval) {
  find(p, interval);
  std::fill_n(&looked_[p * groups_], groups_, false);
  double factor = 1;
  for (const Contact& c : contacts_) {
    if (is_reflecting(c)) factor *= 1 + bridge_chances(c.from, c.to, c.variance).crossed;
  }
  return factor;
}

double Crossings::absorb(std::size_t p, const Interval& interval, bool timed, bool ordered) {
  find(p, interval);
  exits_.clear(), clear_.clear();
  for (const Contact& c : contacts_) {
    if (is_reflecting(c)) continue;
    const Chances chances =
        c.to > 0 && may_look(p, c, true)
            ? bridge_chances(c.from, c.to, c.variance, deviation(p, interval, c))
            : bridge_chances(c.from, c.to, c.variance);
    clear_.push_back(chances.clear);
    const bool needs_time = timed || (ordered && contacts_.size() > 1);
    exits_.push_back(
        {&c, chances.crossed, needs_time ? mean_hitting_share(c.from, c.to, c.variance) : 0});
  }
  if (exits_.size() < 2) return exits_.empty() ? 1 : clear_[0];
  // Each face takes from what the faces that are met earlier have left.
  order_.resize(exits_.size());
  std::iota(order_.begin(), order_.end(), 0);
  std::ranges::sort(order_, {}, [&](std::size_t i) { return std::pair(exits_[i].when, i); });
  double survival = 1;
  for (const std::size_t i : order_) exits_[i].share *= survival, survival *= clear_[i];
  return survival;
}

}  // namespace fk::stopped
