#include "stopped/walk.hpp"

#include <algorithm>
#include <optional>

#include "stopped/guide.hpp"
#include "stopped/rewards.hpp"

namespace fk::stopped {
namespace {

// Paths to a block: enough to hide the call of a program, few enough to stay in the cache.
constexpr std::size_t block = 256;
constexpr std::size_t rounds_between_polls = 16;  // a poll reads the clock
// A wall that is met with a chance below e^-30 is ignored. Smooth paths serve a search, which needs
// the slope of even the smallest chance.
constexpr double usual_reach = 30, smooth_reach = 700;
// Time scales are at least this share of the schedule's, so lengths are resolved to 1e-7.
// A smooth path does not leave a small feature as a Brownian one does, and would crawl past it.
constexpr double shortest_share = 1e-14, smooth_share = 1 / 32.0;
constexpr double rounding_room = 1 + 0x1p-30;  // a root of just the longest step is not halved
constexpr double least_log_weight = -1e4;      // no reward can make up for it

// Takes one block of paths to their ends. In each round, every path that is left takes one step.
class Walker {
 public:
  Walker(Evaluator& evaluator, const Equation& equation, const Noise& noise,
         const Schedule& schedule, const Paths& paths, std::size_t slots)
      : noise_(noise),
        schedule_(schedule),
        out_(paths),
        dim_(equation.dynamics.dim),
        roots_(noise.times.size() - 1),
        here_(dim_, slots),
        there_(here_),
        motion_(equation.dynamics, evaluator, here_),
        tree_(noise, slots),
        surroundings_{evaluator,
                      motion_,
                      here_,
                      there_,
                      noise.smooth ? smooth_reach : usual_reach,
                      (noise.smooth ? smooth_share : shortest_share) * schedule.time_scale,
                      schedule.time_scale,
                      schedule.fineness},
        walls_(std::visit([&](const auto& shape) { return make_walls(shape, surroundings_); },
                          equation.domain.shape)),
        crossings_(equation.domain, *walls_, motion_, tree_, slots, noise.skip > 1),
        rewards_(equation, surroundings_, *walls_),
        progress_(slots),
        lengths_(slots),
        scales_(slots),
        increment_(noise.noises),
        shock_(dim_) {
    if (!schedule.target.empty()) guide_.emplace(motion_, here_, schedule.target);
    rewards_.wants_places = paths.exits != nullptr;
  }

  void run(const Context& context, std::size_t begin) {
    start(begin);
    for (std::size_t round = 0; !active_.empty(); ++round) {
      if (round % rounds_between_polls == 0) context.poll();
      if (round >= schedule_.most_steps)
        return keep([&](std::size_t p) { return stop(p, too_long); });
      for (const std::size_t p : active_) scales_[p] = far_scale(p);
      if (round == 0) walls_->start(active_, scales_.data());
      walls_->limit(active_, scales_.data());
      if (round == 0) copy_row(scales_.data(), active_.size(), out_.scales + begin_);
      steps_ += active_.size();
      keep([&](std::size_t p) { return step(p); });
      walls_->locate(active_);
      if (crossings_.reflects()) reflect();
      if (crossings_.absorbs()) absorb();
      std::swap(here_, there_);
      walls_->advance();
      if (schedule_.steady) motion_.evaluate(active_);
      rewards_.arrive(active_, lengths_.data());
      keep([&](std::size_t p) { return goes_on(p); });
      if (!schedule_.steady) motion_.evaluate(active_);
    }
  }

  Work work() const { return {steps_, motion_.strays()}; }

 private:
  struct Progress {
    Interval interval{};
    std::size_t root = 0;  // the next to be opened
    double inclusion = 1;  // the chance that the roulette has kept it so far
    double left = 0;       // of the time
    bool at_break = false, escaped = false;
  };

  template <class Test>
  void keep(Test test) {
    std::size_t kept = 0;
    for (const std::size_t p : active_) {
      if (test(p)) active_[kept++] = p;
    }
    active_.resize(kept);
  }

  void start(std::size_t begin) {
    begin_ = begin, active_.clear();
    for (std::size_t p = 0; p < std::min(here_.size(), noise_.paths - begin); ++p) {
      active_.push_back(p);
      copy_row(out_.states + (begin + p) * dim_, dim_, here_[p]);
      here_.times[p] = schedule_.margins[0], lengths_[p] = 0;
      progress_[p] = {.left = noise_.times.back()}, rewards_[p] = {};
      motion_.reset(p), tree_.reset(p, begin + p);
      if (guide_) tree_.total(p, guide_->remaining(p));
      trace(p, 0);
    }
    motion_.evaluate(active_);
    rewards_.arrive(active_, lengths_.data());
  }

  // That in which the drift would take a path back across the origin. A longer step is unstable.
  double return_time(std::size_t p) const {
    double least = INFINITY;
    for (std::size_t a = 0; motion_.dynamics().drift.varies() && a < dim_; ++a) {
      const double way = here_[p][a] - schedule_.origin[a], drift = motion_.drift(p)[a];
      if (!(way * drift < 0) || motion_.is_logarithmic(a) || motion_.variances(p)[a] == 0) continue;
      const double spread = std::sqrt(motion_.variances(p)[a] * schedule_.time_scale);
      least = std::min(least, (std::abs(way) + spread) / std::abs(drift));
    }
    return least;
  }

  // Far from the origin, a path may take the time in which it would come that far, unless a drift
  // or V acts sooner. So a power of the time costs only its logarithm in steps.
  double far_scale(std::size_t p) {
    const double near = schedule_.time_scale;
    if (!schedule_.steady) return std::min(near, return_time(p));
    const double time = std::max(here_.times[p], noise_.times.back());
    if (progress_[p].escaped) return time;
    double squares = 0, variances = 0, scale = 1 / std::abs(rewards_[p].rate);
    for (std::size_t a = 0; a < dim_; ++a) {
      const double way = std::abs(motion_.move_between(p, a, schedule_.origin[a], here_[p][a]));
      const double variance = motion_.variances(p)[a], speed = std::abs(motion_.velocity(p, a));
      const double unit = motion_.unit(p, a);
      squares += way * way / (unit * unit), variances += variance / (unit * unit);
      if (speed > 0) scale = std::min(scale, (way + std::sqrt(variance * near)) / speed);
    }
    return std::max(near, std::min({scale, squares / variances, time}));
  }

  // At a break the step has no length: the fields are taken again, and a wall may have jumped.
  bool step(std::size_t p) {
    Progress& path = progress_[p];
    if (path.at_break) {
      path.at_break = false, path.interval = {}, lengths_[p] = 0;
      copy_row(here_[p], dim_, there_[p]);
      there_.times[p] = noise_.times[path.root] + schedule_.margins[path.root];
      return true;
    }
    if (tree_.exhausted(p)) tree_.open(p, path.root++);
    const double longest = schedule_.fineness * std::max(surroundings_.shortest, scales_[p]);
    path.interval = tree_.next(p, longest * rounding_room, increment_.data());
    const double h = lengths_[p] = path.interval.length;
    there_.times[p] = here_.times[p] + h;
    if (tree_.exhausted(p)) {
      const double margin = path.root <= roots_ ? schedule_.margins[path.root] : 0;
      there_.times[p] = tree_.root_end(path.root - 1) - margin;
      path.at_break = margin > 0 && path.root < roots_;
    }
    if (guide_) {
      const double left = is_last(p) ? h : path.left;
      rewards_[p].log_weight += guide_->steer(p, h, left, increment_.data(), shock_.data());
      path.left -= h;
    } else {
      motion_.shock(p, increment_.data(), shock_.data());
    }
    if (!path.escaped && motion_.step(p, h, shock_.data(), there_[p])) {
      if (guide_ && is_last(p)) copy_row(schedule_.target.data(), dim_, there_[p]);
      return true;
    }
    // In an infinite time a path may go beyond all floats. It then rests where it last was.
    const auto is_number = [](double x) { return x == x; };
    path.escaped |= schedule_.steady && std::all_of(there_[p], there_[p] + dim_, is_number);
    copy_row(here_[p], dim_, there_[p]);
    path.interval.length = 0;
    return path.escaped || stop(p, undefined);
  }

  bool is_last(std::size_t p) const {
    return tree_.exhausted(p) && progress_[p].root == roots_ + schedule_.chances.size();
  }

  void reflect() {
    pushed_.clear(), failed_.clear();
    for (const std::size_t p : active_) {
      if (guide_ && is_last(p)) {
        rewards_[p].survival *= crossings_.images(p, progress_[p].interval);
      } else if (crossings_.reflect(p, progress_[p].interval, there_[p])) {
        pushed_.push_back(p);
      }
    }
    walls_->confine(pushed_, failed_);
    for (const std::size_t p : failed_) stop(p, undefined), std::erase(active_, p);
  }

  void absorb() {
    for (const std::size_t p : active_) {
      const double chance =
          crossings_.absorb(p, progress_[p].interval, rewards_.is_timed(), rewards_.pays());
      rewards_.absorb(p, lengths_[p], chance, crossings_);
    }
    rewards_.settle(out_.exits ? out_.exits + begin_ * dim_ : nullptr);
    keep([&](std::size_t p) { return rewards_[p].survival > 0 || stop(p, completed); });
  }

  bool goes_on(std::size_t p) {
    Rewards::Account& account = rewards_[p];
    Progress& path = progress_[p];
    if (account.log_weight < least_log_weight && !guide_) account.survival = 0;
    if (account.survival == 0) return stop(p, completed);
    if (!std::isfinite(account.log_weight + account.income)) return stop(p, undefined);
    if (!tree_.exhausted(p)) return true;
    if (path.root <= roots_) trace(p, path.root);
    if (is_last(p)) return stop(p, completed);
    if (path.root < roots_) return true;
    const double chance = schedule_.chances[path.root - roots_], before = account.survival;
    path.inclusion *= chance;
    account.survival = tree_.uniform(p) < path.inclusion ? before / chance : 0;
    if (schedule_.baseline != 0)
      account.income +=
          schedule_.baseline * std::exp(account.log_weight) * (before - account.survival);
    return account.survival > 0 || stop(p, completed);
  }

  void trace(std::size_t p, std::size_t node) {
    if (out_.trace)
      copy_row(here_[p], dim_, out_.trace + (node * noise_.paths + begin_ + p) * dim_);
  }

  // Returns false, since the path does not go on.
  bool stop(std::size_t p, Outcome outcome) {
    const Rewards::Account& account = rewards_[p];
    const std::size_t i = begin_ + p;
    copy_row(here_[p], dim_, out_.states + i * dim_);
    out_.times[i] = here_.times[p], out_.incomes[i] = account.income;
    out_.log_weights[i] = account.log_weight, out_.survivals[i] = account.survival;
    out_.outcomes[i] = std::isfinite(account.income) ? outcome : undefined;
    for (std::size_t k = progress_[p].root; out_.trace && k <= roots_; ++k) trace(p, k);
    return false;
  }

  const Noise& noise_;
  const Schedule& schedule_;
  const Paths& out_;
  std::size_t dim_, roots_, begin_ = 0, steps_ = 0;
  Points here_, there_;
  Motion motion_;
  BrownianTree tree_;
  Surroundings surroundings_;
  std::unique_ptr<Walls> walls_;
  Crossings crossings_;
  Rewards rewards_;
  std::optional<Guide> guide_;
  std::vector<Progress> progress_;
  std::vector<double> lengths_, scales_, increment_, shock_;
  std::vector<std::size_t> active_, pushed_, failed_;
};

bool calls_back(const Equation& equation) {
  const auto calls = [](const Field& field) { return bool(field.callback); };
  const Box* const box = std::get_if<Box>(&equation.domain.shape);
  const Region* const region = std::get_if<Region>(&equation.domain.shape);
  return calls(equation.dynamics.drift) || calls(equation.dynamics.volatility) ||
         calls(equation.potential) || calls(equation.source) ||
         std::ranges::any_of(equation.domain.values, calls) ||
         (box && std::ranges::any_of(box->bounds, calls)) || (region && calls(region->inside));
}

}  // namespace

Work walk(const Context& context, Evaluator& evaluator, const Equation& equation,
          const Noise& noise, const Schedule& schedule, const Paths& paths) {
  // A callback is slow to call, so it gets all paths at once.
  const std::size_t slots = calls_back(equation) ? noise.paths : std::min(noise.paths, block);
  Walker walker(evaluator, equation, noise, schedule, paths, slots);
  for (std::size_t begin = 0; begin < noise.paths; begin += slots) walker.run(context, begin);
  return walker.work();
}

}  // namespace fk::stopped
