#include "level/direct_level.hpp"

#include "level/overshoot.hpp"
#include "square/closed_form.hpp"

namespace unfalsify::level {
namespace {

constexpr double kRoundingShare = 0.05;  // of the tolerance: an error that the gap can absorb

class DirectLevel {
 public:
  DirectLevel(const window::Problem& problem, const window::Trajectory& trajectory, double* needs)
      : problem_(problem),
        set_(problem.constraints[0]),
        trajectory_(trajectory),
        needs_(needs),
        n_(problem.states()),
        steps_(problem.samples - 1),
        form_(problem),
        width_(int(form_.noise_generators.cols())),
        image_(set_.rows()) {
    heads_.assign(set_.second_order.size() + 1, 0);
    std::partial_sum(set_.second_order.begin(), set_.second_order.end(), heads_.begin() + 1);
  }

  std::optional<LevelResult> run(double tol) {
    std::fill_n(trajectory_.v, problem_.samples * problem_.noises(), 0.0);
    std::fill_n(trajectory_.w + steps_ * n_, n_, 0.0);
    if (!std::isfinite(form_.sweep(trajectory_, 0, steps_, true))) return {};
    Overshoot search(problem_.samples, width_, shapes());
    const double start = list_pieces(search);
    if (!(start > 0) || !search.solve(start, kTargetShare * tol)) return {};
    C_inverse_ = form_.C.inverse();
    E_inverse_ = form_.E.inverse();
    if (!(rounding() <= kRoundingShare * tol * search.lower)) return {};
    add_noise(search);
    LevelResult answer;
    answer.upper = *std::max_element(needs_, needs_ + steps_);
    answer.lower = std::min(search.lower, answer.upper);
    answer.iterations = search.steps;
    prove(search, answer.proof);
    return answer;
  }

 private:
  int cones() const { return int(heads_.size()) - 1; }
  const double* tail(int cone) const { return image_.data() + heads_[cone] + 1; }

  std::vector<Overshoot::Shape> shapes() const {
    std::vector<Overshoot::Shape> result(cones());
    for (int cone = 0; cone < cones(); ++cone) {
      result[cone].rows = heads_[cone + 1] - heads_[cone] - 1;
      result[cone].columns.reserve(2 * width_ * result[cone].rows);
      for (int j = 0; j < 2 * width_; ++j)
        for (int row = heads_[cone] + 1; row < heads_[cone + 1]; ++row)
          result[cone].columns.push_back(apply(row, form_.spread.generators.col(j).data()));
    }
    return result;
  }

  double apply(int row, const double* w) const { return dot(set_.point.data + row * n_, w, n_); }

  // The level that a step needs. `image_` gets each cone's length and then its tail.
  double measure(Index step) {
    double need = 0;
    for (int cone = 0; cone < cones(); ++cone) {
      double squares = 0;
      for (int row = heads_[cone] + 1; row < heads_[cone + 1]; ++row) {
        const double value = image_[row] = apply(row, trajectory_.w + step * n_);
        squares += value * value;
      }
      need = std::max(need, image_[heads_[cone]] = std::sqrt(squares));
    }
    return need;
  }

  bool selected(Index step) const { return !set_.where || set_.where[step]; }

  // Returns what the highest step alone proves, and lists the pieces that noise could lift to that.
  double list_pieces(Overshoot& search) {
    needs_[steps_] = 0;
    for (Index k = 0; k < steps_; ++k) needs_[k] = selected(k) ? measure(k) : 0;
    const Index peak = std::max_element(needs_, needs_ + steps_) - needs_;
    if (!selected(peak)) return 0;
    measure(peak);
    double start = 0, reach = 0;
    for (int cone = 0; cone < cones(); ++cone) {
      start = std::max(start, search.least_length(cone, tail(cone), image_[heads_[cone]]));
      reach = std::max(reach, search.reach(cone));
    }
    for (Index k = 0; k < steps_ && start > 0; ++k) {
      if (!selected(k) || needs_[k] + reach < start) continue;
      measure(k);
      for (int cone = 0; cone < cones(); ++cone)
        if (const double length = image_[heads_[cone]]; length + search.reach(cone) >= start)
          search.add(k, cone, tail(cone), length);
    }
    return start;
  }

  // A componentwise bound on the error of any piece, which grows with the condition of C and E.
  double rounding() const {
    const auto largest = [&](const window::Signal& signal) {
      Vector most = Vector::Zero(signal.columns);
      for (int j = 0; j < signal.columns; ++j)
        for (Index k = 0; k < problem_.samples; ++k) most[j] = std::max(most[j], std::abs(signal(k, j)));
      return most;
    };
    const auto add = [](const window::Matrix& matrix, const Vector& sizes, Vector total) {
      for (int i = 0; matrix && i < matrix.rows; ++i)
        for (int j = 0; j < matrix.columns; ++j) total[i] += std::abs(matrix(i, j)) * sizes[j];
      return total;
    };
    const auto solved = [&](const window::Matrix& matrix, const Dense& inverse, const Vector& sizes) -> Vector {
      return inverse.cwiseAbs().lazyProduct(add(matrix, inverse.cwiseAbs().lazyProduct(sizes), sizes));
    };
    const Vector one = Vector::Ones(1), u = largest(problem_.u);
    const Vector v = form_.noise_center.cwiseAbs() + form_.noise_generators.cwiseAbs().rowwise().sum();
    const Vector y = add(problem_.F, v, add(problem_.D, u, add(problem_.offset_y, one, largest(problem_.y))));
    const Vector x = solved(problem_.C, C_inverse_, y);
    const Vector w =
        solved(problem_.E, E_inverse_, add(problem_.A, x, add(problem_.B, u, add(problem_.offset_x, one, x))));
    return n_ * std::numeric_limits<double>::epsilon() * add(set_.point, w, Vector::Zero(set_.rows())).norm();
  }

  void add_noise(const Overshoot& search) {
    const auto add = [&](const Dense& matrix, int first, const double* s, double* target) {
      for (int j = 0; j < width_; ++j)
        for (int i = 0; i < matrix.rows(); ++i) target[i] += matrix(i, first + j) * s[j];
    };
    bool before = false;
    for (Index k = 0; k <= steps_; ++k) {
      const double* s = search.signs(k);
      const bool moved = std::any_of(s, s + width_, [](double sign) { return sign != 0; });
      if (moved) {
        add(form_.noise_generators, 0, s, trajectory_.v + k * problem_.noises());
        add(form_.state_generators, 0, s, trajectory_.x + k * n_);
        if (k < steps_) add(form_.spread.generators, 0, s, trajectory_.w + k * n_);
        if (k > 0) add(form_.spread.generators, width_, s, trajectory_.w + (k - 1) * n_);
      }
      if ((std::exchange(before, moved) || moved) && k > 0 && selected(k - 1)) needs_[k - 1] = measure(k - 1);
    }
  }

  // The costates cancel the pulls on w, and the outputs' multipliers cancel those on x.
  void prove(const Overshoot& search, window::Multipliers& proof) const {
    std::vector<double>& duals = proof.duals.emplace_back();
    for (const Overshoot::Piece& piece : search.pieces()) {
      const int rows = heads_[piece.shape + 1] - heads_[piece.shape] - 1;
      const Eigen::Map<const Vector> pull(search.pull(piece), rows);
      if (pull.isZero(0)) continue;
      if (proof.length == 0) proof.first = piece.step;
      const Index k = piece.step - proof.first;
      proof.length = k + 2;
      duals.resize(proof.length * set_.rows());
      proof.costates.resize(proof.length * n_);
      double* dual = &duals[k * set_.rows() + heads_[piece.shape]];
      dual[0] = pull.norm();
      for (int i = 0; i < rows; ++i) dual[1 + i] = -pull[i];
      for (int j = 0; j < n_; ++j) {
        double on_w = 0;
        for (int i = 0; i < rows; ++i) on_w += set_.point(heads_[piece.shape] + 1 + i, j) * pull[i];
        for (int i = 0; i < n_; ++i) proof.costates[k * n_ + i] += E_inverse_(j, i) * on_w;
      }
    }
    proof.outputs.resize(proof.length * n_);
    for (Index k = 0; k < proof.length; ++k) {
      for (int j = 0; j < n_; ++j) {
        double on_x = k > 0 ? proof.costates[(k - 1) * n_ + j] : 0;
        for (int i = 0; i < n_; ++i) on_x -= problem_.A(i, j) * proof.costates[k * n_ + i];
        for (int i = 0; on_x != 0 && i < n_; ++i) proof.outputs[k * n_ + i] += C_inverse_(j, i) * on_x;
      }
    }
  }

  const window::Problem& problem_;
  const window::Constraint& set_;
  const window::Trajectory trajectory_;
  double* const needs_;
  const int n_;
  const Index steps_;
  const square::ClosedForm form_;
  const int width_;
  std::vector<int> heads_;  // the first row of each cone, and then the count of rows
  std::vector<double> image_;
  Dense C_inverse_, E_inverse_;
};

}  // namespace

std::optional<LevelResult> direct_level(const window::Problem& problem, const window::Trajectory& trajectory,
                                        double* needs, double tol) {
  if (problem.samples < 2 || !square::ClosedForm::suits(problem, 1) || !problem.constraints[0].is_centred_gauge())
    return {};
  if (2 * problem.noises() > Overshoot::kMostVariables) return {};
  for (const int size : problem.constraints.back().second_order)
    if (problem.noises() > 0 && size != 2) return {};
  return DirectLevel(problem, trajectory, needs).run(tol);
}

}  // namespace unfalsify::level
