// The weight of each path, and what it collects from the source and on the walls.
#pragma once

#include <vector>

#include "stopped/crossings.hpp"
#include "stopped/walk.hpp"

namespace fk::stopped {

class Rewards {
 public:
  struct Account {
    double log_weight = 0, survival = 1, income = 0;
    double rate = 0, flow = 0;  // V and f at the last node
  };

  Rewards(const Equation& equation, const Surroundings& surroundings, Walls& walls);

  Account& operator[](std::size_t p) { return accounts_[p]; }
  // Whether anything is collected before the end.
  bool pays() const { return pays_; }
  // Whether that depends on when in a step a face is met.
  bool is_timed() const { return wants_places || (pays_ && !is_plain_); }

  // At these rows of `here`, where the motion is known if there is a surrogate. Adds the step of
  // each length that has just ended to both integrals.
  void arrive(Slots slots, const double* lengths);
  // Books what faces have taken in a step of length h, and leaves the path that `chance`.
  void absorb(std::size_t p, double h, double chance, Crossings& crossings);
  // Pays g at the exits that were booked. `places`, if not null, gets their points by slot.
  void settle(double* places);

  bool wants_places = false;

 private:
  double residual(std::size_t p, double rate);

  const Equation& equation_;
  Surroundings s_;
  Walls& walls_;
  bool pays_, has_rate_, is_plain_;
  std::vector<Account> accounts_;
  Values potential_, source_, jet_;
  Points exits_;
  std::vector<std::size_t> faces_, owners_, overtaken_, rows_;
  std::vector<double> weights_, values_, row_;
};

}  // namespace fk::stopped
