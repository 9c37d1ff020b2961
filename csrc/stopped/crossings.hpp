// What the walls do to one step: they push its end back, and they absorb a share of its weight.
//
// A coarse walk of a multilevel sum also looks at the midpoint of each step, which the fine walk
// has as a node. That keeps its mean and brings it near to the fine walk (Giles). The mean is kept
// only if one face looks, among those whose noises are not independent.
#pragma once

#include <vector>

#include "stopped/brownian_tree.hpp"
#include "stopped/walls.hpp"

namespace fk::stopped {

// A face takes this share of a path's weight, on average at the share `when` of the step.
struct Exit {
  const Contact* contact;
  double share, when;
};

class Crossings {
 public:
  Crossings(const Domain& domain, Walls& walls, const Motion& motion, const BrownianTree& tree,
            std::size_t slots, bool refined);

  bool reflects() const { return reflects_; }
  bool absorbs() const { return absorbs_; }

  // Moves the end along the conormal by as much as the bridge goes beyond each reflecting face.
  // Returns whether any such face was near.
  bool reflect(std::size_t p, const Interval& interval, double* end);
  // For a step whose end is given: the factor by which mirror images raise its density.
  double images(std::size_t p, const Interval& interval);
  // Returns the chance of surviving the step. `exits` then has the rest. It has their times if they
  // are `timed`, or if there are several and they must be `ordered`.
  double absorb(std::size_t p, const Interval& interval, bool timed, bool ordered);
  const std::vector<Exit>& exits() const { return exits_; }
  // Writes the mean place of an exit from the step between these nodes. The bridge meets the wall
  // by straying from the chord, and what is correlated with that strays along the conormal. The
  // nearest point of the wall would leave a bias like the root of the step.
  void place(std::size_t p, const Exit& exit, const double* here, const double* there, double* x);

 private:
  void find(std::size_t p, const Interval& interval);
  bool is_reflecting(const Contact& contact) const { return domain_.conditions[contact.face] < 0; }
  std::size_t group(const Contact& contact) const { return groups_ > 1 ? contact.axis : 0; }
  bool may_look(std::size_t p, const Contact& contact, bool among_absorbing) const;
  double deviation(std::size_t p, const Interval& interval, const Contact& contact);
  // Moves x along the conormal, until it lies so much further inside.
  void push(std::size_t p, const Contact& contact, double distance, double* x);

  const Domain& domain_;
  Walls& walls_;
  const Motion& motion_;
  const BrownianTree& tree_;
  bool refined_, reflects_ = false, absorbs_ = false, knows_midpoint_ = false;
  std::size_t dim_, groups_;
  std::vector<Contact> contacts_;
  std::vector<Exit> exits_;
  std::vector<char> looked_;  // by slot and group: a reflecting face has used the midpoint
  std::vector<double> noise_, midpoint_, direction_, conormal_, clear_;
  std::vector<std::size_t> order_;
};

}  // namespace fk::stopped
