#include "stopped/interval.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "stopped/bridge.hpp"

namespace fk::stopped {
namespace {

using std::numbers::pi;

// Images serve up to this share of the squared width, and eigenfunctions from there. With two
// periods of images on each side, or seven eigenfunctions, either series is good to 1e-16.
constexpr double short_time = 0.16;
constexpr int periods = 2;
constexpr double log_negligible = -40;  // of a term, beside the largest
// Newton's method ends with the step that follows a misfit this small in the logarithm of a chance.
constexpr double settled_misfit = 1e-5;
constexpr int newton_steps = 60;
constexpr double retreat = 0.25;  // of the bracket: where a step that leaves it downwards goes

double log_or_minus_infinity(double x) { return x > 0 ? std::log(x) : -INFINITY; }

}  // namespace

SegmentLaw::SegmentLaw(const Segment& segment, double time)
    : segment_(segment), time_(time), root_(std::sqrt(time)), width_(segment.high - segment.low) {
  time > short_time * width_ * width_ ? add_modes() : add_images();
}

void SegmentLaw::add_images() {
  const auto [low, high, low_reflects, high_reflects, drift] = segment_;
  const double low_sign = low_reflects ? 1 : -1, high_sign = high_reflects ? 1 : -1;
  const auto add = [&](double place, double sign) {
    if (std::isfinite(place)) image_[images_++] = {place, sign, 0, 0, 0};
  };
  add(0, 1), add(2 * low, low_sign), add(2 * high, high_sign);
  double sign = 1;
  for (int k = 1; k <= periods; ++k) {
    const double shift = 2 * k * width_;
    sign *= low_sign * high_sign;
    add(shift, sign), add(-shift, sign);
    if (k < periods) add(2 * low - shift, sign * low_sign), add(2 * high + shift, sign * high_sign);
  }
  std::array<double, 9> peaks{};
  log_unit_ = -INFINITY;
  for (std::size_t k = 0; k < images_; ++k) {
    Image& image = image_[k];
    image.centre = image.place + drift * time_, image.log_height = drift * image.place;
    const double way = std::clamp(image.centre, low, high) - image.centre;
    peaks[k] = image.log_height - way * way / (2 * time_);
    log_unit_ = std::max(log_unit_, peaks[k]);
  }
  // In a strip, an image that is slight everywhere may still be the largest beside one face.
  std::size_t kept = 0;
  for (std::size_t k = 0; k < images_; ++k) {
    if (k > 2 && peaks[k] < log_unit_ + log_negligible - width_ * width_ / (2 * time_)) continue;
    Image& image = image_[kept++] = image_[k];
    double height;
    image.log_height -= log_unit_;
    image.low_tail = tail(image, low, height);
  }
  images_ = kept;
}

void SegmentLaw::add_modes() {
  const double offset = (2 - segment_.low_reflects - segment_.high_reflects) / 2.0;
  const double first = offset * pi / width_, drift = segment_.drift;
  const double top = std::max(drift * width_, 0.0);
  log_unit_ = -(first * first + drift * drift) * time_ / 2 + drift * segment_.low + top;
  for (; modes_ < mode_.size(); ++modes_) {
    const double wave = (double(modes_) + offset) * pi / width_, angle = -wave * segment_.low;
    const double fade = (first * first - wave * wave) * time_ / 2;
    if (fade < log_negligible) break;
    const double at_start = segment_.low_reflects ? std::cos(angle) : std::sin(angle);
    Mode& mode = mode_[modes_] = {wave, (wave > 0 ? 2 : 1) / width_ * at_start * std::exp(fade), 0};
    double unused;
    mode.low_primitive = primitive(mode, 0, std::exp(-top), unused);
  }
}

// The mass of an image beyond a place, on the side away from its centre; and its density there.
double SegmentLaw::tail(const Image& image, double place, double& height) const {
  const double z = std::abs(place - image.centre) / root_;
  height = std::exp(image.log_height - z * z / 2) / std::sqrt(2 * pi);
  return height > 0 ? height * mills_ratio(z) : 0;
}

// Of the eigenfunction times its tilt, at that way from the lower face; and that product itself.
double SegmentLaw::primitive(const Mode& mode, double way, double tilt, double& wave) const {
  const double k = mode.wave, drift = segment_.drift;
  double sine = std::sin(k * way), cosine = std::cos(k * way);
  if (segment_.low_reflects) sine = -sine, std::swap(sine, cosine);
  wave = tilt * sine;
  return k == 0 ? way : tilt * (drift * sine - k * cosine) / (k * k + drift * drift);
}

SegmentLaw::Below SegmentLaw::below(double place) const {
  Below sum{0, 0};
  for (std::size_t k = 0; k < images_; ++k) {
    const Image& image = image_[k];
    double height;
    const double beyond = tail(image, place, height);
    const double mass = place <= image.centre ? beyond - image.low_tail
                        : segment_.low >= image.centre
                            ? image.low_tail - beyond
                            : std::exp(image.log_height) - beyond - image.low_tail;
    sum.mass += image.sign * mass, sum.density += image.sign * height / root_;
  }
  const double way = place - segment_.low, drift = segment_.drift;
  const double tilt = modes_ ? std::exp(drift * way - std::max(drift * width_, 0.0)) : 0;
  for (std::size_t k = 0; k < modes_; ++k) {
    double wave;
    sum.mass += mode_[k].factor * (primitive(mode_[k], way, tilt, wave) - mode_[k].low_primitive);
    sum.density += mode_[k].factor * wave;
  }
  return sum;
}

double SegmentLaw::log_mass() const {
  const bool low_absorbs = std::isfinite(segment_.low) && !segment_.low_reflects;
  const bool high_absorbs = std::isfinite(segment_.high) && !segment_.high_reflects;
  if (!low_absorbs && !high_absorbs) return 0;
  // After a long time the two images of a half-line would cancel to the last digit.
  if (std::isinf(width_) && segment_.drift == 0)
    return std::log(std::erf(std::min(-segment_.low, segment_.high) / std::sqrt(2 * time_)));
  return log_unit_ + log_or_minus_infinity(below(segment_.high).mass);
}

double SegmentLaw::log_density(double place) const {
  if (modes_) return log_unit_ + log_or_minus_infinity(below(place).density);
  const auto exponent = [&](const Image& image) {
    return image.log_height - (place - image.centre) * (place - image.centre) / (2 * time_);
  };
  double top = -INFINITY, sum = 0;
  for (std::size_t k = 0; k < images_; ++k) top = std::max(top, exponent(image_[k]));
  for (std::size_t k = 0; k < images_; ++k)
    sum += image_[k].sign * std::exp(exponent(image_[k]) - top);
  return log_unit_ + top + log_or_minus_infinity(sum / std::sqrt(2 * pi * time_));
}

// Half the slope of the density at the face.
double SegmentLaw::log_flux() const {
  const double low = segment_.low, drift = segment_.drift;
  double sum = 0;
  for (std::size_t k = 0; k < modes_; ++k) sum += mode_[k].factor * mode_[k].wave / 2;
  if (modes_) return log_unit_ - std::max(drift * width_, 0.0) + log_or_minus_infinity(sum);
  for (std::size_t k = 0; k < images_; ++k) {
    const double way = image_[k].place - low;
    sum += image_[k].sign * way * std::exp((low - way) * (low + way) / (2 * time_));
  }
  const double lag = low - drift * time_;
  return log_or_minus_infinity(sum / std::sqrt(8 * pi)) - 1.5 * std::log(time_) -
         lag * lag / (2 * time_);
}

// By Newton's method on the logarithm of the mass below, which is concave.
double SegmentLaw::quantile(double normal) const {
  double low = segment_.low, high = segment_.high, place = segment_.drift * time_ + root_ * normal;
  if (std::isinf(low) && std::isinf(high)) return place;
  const double rank = std::erfc(-normal / std::numbers::sqrt2) / 2,
               wanted = rank * below(high).mass;
  const double layer = std::min({root_, width_ / 2, 1 / std::abs(segment_.drift)});
  place = std::min(place, high + layer * (normal / 2 - 1));
  place = std::max(place, low + layer * (segment_.low_reflects ? 2 * rank : std::sqrt(2 * rank)));
  for (int step = 0; step < newton_steps && wanted > 0; ++step) {
    const Below found = below(place);
    const double misfit = log_or_minus_infinity(found.mass / wanted);
    (misfit < 0 ? low : high) = place;
    const double next = place - misfit * found.mass / found.density;
    if (low <= next && next <= high) {
      place = next;
    } else if (std::abs(misfit) >= settled_misfit) {
      place = std::isinf(high - low) ? place - std::copysign(root_, misfit)
                                     : low + (misfit < 0 ? 0.5 : retreat) * (high - low);
    }
    if (std::abs(misfit) < settled_misfit) break;
  }
  return std::clamp(place, segment_.low, segment_.high);
}

}  // namespace fk::stopped
