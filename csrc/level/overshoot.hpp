// The least t with |center_p + J_p (s[k], s[k+1])| <= t for every piece p, each of one step k, over -1 <= s <= 1.
//
// At a t below the optimum, minimise half the sum of the squared overshoots e_p = max(|z_p| - t, 0) by projected Newton
// steps. The overshoots, as weights on the pieces, prove a higher t, which converges quadratically. Only the pieces
// above t and their variables enter a step, so this is fast where they are few, and it gives up where they are not.
// Both bounds are evaluated exactly, so a poor step can cost time but not correctness.
#pragma once

#include <vector>

#include "common/numbers.hpp"

namespace unfalsify::level {

inline double dot(const double* a, const double* b, int count) {
  double total = 0;
  for (; count >= 2; count -= 2, a += 2, b += 2) total += a[0] * b[0] + a[1] * b[1];
  return count ? total + a[0] * b[0] : total;
}

class Overshoot {
 public:
  static constexpr int kMostVariables = 32;  // in a step; beyond, the vectorised interior-point method is faster

  // Some rows of the map from (s[k], s[k+1]), column by column.
  struct Shape {
    int rows = 0;
    std::vector<double> columns;
  };

  struct Piece {
    Index step;
    int shape;
    std::size_t at;  // where its z starts
    double length;
  };

  // s[k] has `width` entries.
  Overshoot(Index samples, int width, std::vector<Shape> shapes);

  // The least length that a piece with this centre can have, or less.
  double least_length(int shape, const double* center, double length) const;

  // A bound on how far s can move a piece.
  double reach(int shape) const { return reach_[shape]; }

  // In the order of the steps.
  void add(Index step, int shape, const double* center, double length);

  // `start` is a positive lower bound. False if the relative gap did not close.
  bool solve(double start, double tol);

  const std::vector<Piece>& pieces() const { return pieces_; }
  const double* signs(Index sample) const { return s_.data() + sample * width_; }
  const double* pull(const Piece& piece) const { return pull_.data() + piece.at; }  // its weight times its direction

  double lower = 0;
  int steps = 0;

 private:
  struct Totals {
    double sum = 0, squares = 0, largest = 0, loss = 0;
  };

  struct Moved {
    Piece* piece;
    double cross, square;  // z'dz and dz'dz
  };

  Totals measure(double level);
  void keep_proof(double level, const Totals& totals);
  bool newton_direction(double level);
  void solve_free(double level);
  void move(double level);
  double line_search(double level, double longest) const;
  const double* column(int shape, int j) const { return shapes_[shape].columns.data() + j * shapes_[shape].rows; }

  const int width_;
  const std::vector<Shape> shapes_;
  std::vector<double> reach_, gram_;  // J'J of each shape
  std::vector<Piece> pieces_;
  std::vector<double> s_, z_, pull_;

  std::vector<int> over_;         // the pieces above the level
  std::vector<double> slopes_;    // of their lengths, along their variables
  std::vector<Index> touched_;    // their variables, rising
  std::vector<double> gradient_;  // for each of those
  std::vector<int> free_;         // those that may move, as places in touched_
  std::vector<double> hessian_, direction_, dz_;
  std::vector<Moved> moved_;
};

}  // namespace unfalsify::level
