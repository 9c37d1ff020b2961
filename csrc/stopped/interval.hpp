// The law of a Brownian motion with drift between two faces, by images or by eigenfunctions.
#pragma once

#include <array>
#include <cstddef>

namespace fk::stopped {

// It starts from 0 and has unit variance. The faces are low <= 0 <= high, or infinite. With a
// reflecting face the drift must be 0.
struct Segment {
  double low, high;
  bool low_reflects, high_reflects;
  double drift;

  Segment mirrored() const { return {-high, -low, high_reflects, low_reflects, -drift}; }
};

// The living paths at one time.
class SegmentLaw {
 public:
  SegmentLaw(const Segment& segment, double time);

  double log_mass() const;
  double log_density(double place) const;
  // Of the time at which the lower face absorbs.
  double log_flux() const;
  // The place below which lies the share of the living that a normal number <= 0 has below it.
  double quantile(double normal) const;

 private:
  // Both are in units of exp(log_unit_).
  struct Below {
    double mass, density;
  };
  // An image is a normal law with this centre. A mode is factor * sin(wave * (y - low) + phase).
  struct Image {
    double place, sign, centre, log_height, low_tail;
  };
  struct Mode {
    double wave, factor, low_primitive;
  };

  void add_images();
  void add_modes();
  Below below(double place) const;
  double tail(const Image& image, double place, double& height) const;
  double primitive(const Mode& mode, double way, double tilt, double& wave) const;

  Segment segment_;
  double time_, root_, width_, log_unit_ = 0;
  std::size_t images_ = 0, modes_ = 0;
  std::array<Image, 9> image_;
  std::array<Mode, 7> mode_;
};

}  // namespace fk::stopped
