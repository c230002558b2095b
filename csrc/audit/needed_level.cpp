// Every equation and every row of a set is one sum over the signals of a sample. A tile of samples is transposed once,
// and each sum then runs over the whole tile in registers.
#include <cmath>

#include "audit/audit.hpp"
#include "common/buffer.hpp"
#include "common/parallel.hpp"

namespace unfalsify::audit {
namespace {

using window::Constraint;
using window::Matrix;
using window::Signal;

constexpr double kOfOutputs = 2e-9;  // a miss that moves the outputs by this share of their size is none
// Nor is one of this share of its largest term. A state equation takes the miss of a window's pinned end.
constexpr double kOfTerms = 1e-12, kOfStateTerms = 2.5e-9;
constexpr double kOfSet = 1e-8;  // of a set's extent
constexpr Index kTask = 1024 * kTile;

struct Column {
  Packed at[kTilePacks];
};

// A column of the tile, times a factor or times one entry of a matrix that varies.
template <class Factor>
struct Term {
  int column;
  Factor factor;
};

// A constant, and the terms of each kind up to these. They start where those of the sum before end.
struct Sum {
  double constant;
  std::size_t end, varying_end;
};

struct Residuals {
  std::vector<double> misses;  // the largest of each state equation, output equation and equality of a set
  double level = 0, outside = 0, total = 0;  // `total` is not finite if any number is not
};

class ResidualPass {
 public:
  ResidualPass(const window::Problem& problem, const window::Trajectory& trajectory) : problem_(problem) {
    const int n = problem.states(), nw = problem.disturbances(), nv = problem.noises();
    signals_[kW] = {trajectory.w, nw, nw, 1}, signals_[kV] = {trajectory.v, nv, nv, 1};
    signals_[kX] = {trajectory.x, n, n, 1}, signals_[kNext] = {trajectory.x + n, n, n, 1};
    signals_[kU] = problem.u, signals_[kY] = problem.y;
    for (int s = 0; s < kOne; ++s) first_column_[s + 1] = first_column_[s] + signals_[s].columns;
    terms_.reserve(4 * first_column_[kOne]);
    sums_.reserve(2 * first_column_[kOne]);
    sums_.push_back({0, 0, 0});
    for (int i = 0; i < n; ++i)
      add_sum(kNext, i, {{&problem.A, kX}, {&problem.B, kU}, {&problem.E, kW}, {&problem.offset_x, kOne}});
    for (int i = 0; i < problem.outputs(); ++i)
      add_sum(kY, i,
              {{&problem.C, kX}, {&problem.D, kU}, {&problem.G, kW}, {&problem.F, kV}, {&problem.offset_y, kOne}});
    for (const Constraint& set : problem.constraints)
      for (int r = 0; r < set.rows(); ++r) add_sum(kNone, r, {{&set.point, int(set.subject)}, {&set.offset, kOne}});
  }

  Residuals run(Index first, Index end) const {
    const int n = problem_.states(), p = problem_.outputs();
    Buffer<Packed> memory;
    Packed* tile = memory.resize((first_column_[kOne] + 1) * kTilePacks + count());
    Packed* misses = std::fill_n(tile + first_column_[kOne] * kTilePacks, kTilePacks, Packed(1.0));
    std::fill_n(misses, count(), Packed(0.0));
    Packed level(0.0), outside(0.0), total(0.0);
    for (Index k = first; k < end; k += kTile) {
      for (int s = 0; s < kOne; ++s) signals_[s].load_tile(k, rows_of(s) - 1, tile + first_column_[s] * kTilePacks);
      Column applies;
      bool masked = mask(k, rows_of(kNext), nullptr, applies);
      for (int i = 0; i < n; ++i) total += record<true>(evaluate(i, k, tile), masked, applies, misses[i]);
      for (int i = n; i < n + p; ++i) record<true>(evaluate(i, k, tile), false, applies, misses[i]);
      int row = n + p;
      for (const Constraint& set : problem_.constraints) {
        const bool skipped = set.lifted || set.samples == window::Samples::kFreeStarts;
        const Index rows = skipped ? 0 : set.samples == window::Samples::kAll ? rows_of(int(set.subject)) : 1;
        masked = mask(k, rows, set.where, applies);
        Packed& worst = &set == &problem_.constraints[0] ? level : outside;
        const int end_row = row + set.rows(), first_cone = end_row - set.cone_rows();
        for (const int first_inequality = row + set.zero; k < rows && row < first_cone; ++row)
          total += row < first_inequality ? record<true>(evaluate(row, k, tile), masked, applies, misses[row])
                                          : record<false>(evaluate(row, k, tile), masked, applies, worst);
        for (std::size_t c = 0; k < rows && c < set.second_order.size(); row += set.second_order[c++])
          total += record<false>(cone_slack(row, set.second_order[c], k, tile), masked, applies, worst);
        row = end_row;
      }
    }
    Residuals part{std::vector<double>(count()), largest(level), largest(outside), sum(total)};
    for (std::size_t i = 0; i < count(); ++i) part.misses[i] = largest(misses[i]);
    return part;
  }

  // The largest term of a sum over the samples from `first` on.
  double largest_term(int sum, Index first) {
    if (sizes_.empty()) {
      sizes_.assign(first_column_[kOne], 0.0);
      for (int s = 0; s < kOne; ++s)
        for (Index k = first; k < rows_of(s); ++k)
          for (int j = 0; j < signals_[s].columns; ++j)
            sizes_[first_column_[s] + j] = std::max(sizes_[first_column_[s] + j], std::abs(signals_[s](k, j)));
    }
    double most = std::abs(sums_[sum + 1].constant);
    for (std::size_t t = sums_[sum].end; t < sums_[sum + 1].end; ++t)
      most = std::max(most, std::abs(terms_[t].factor) * sizes_[terms_[t].column]);
    return most;
  }

 private:
  enum { kW, kV, kX, kNext, kU, kY, kOne, kNone };  // the first three as in window::Subject

  Index rows_of(int signal) const { return problem_.samples - (signal == kNext || (signal == kW && !problem_.G)); }
  std::size_t count() const { return sums_.size() - 1; }

  // The products of row i, less entry i of the signal `left`.
  void add_sum(int left, int i, std::initializer_list<std::pair<const Matrix*, int>> products) {
    double constant = 0;
    if (left != kNone) terms_.push_back({first_column_[left] + i, -1});
    for (const auto& [matrix, signal] : products) {
      for (int j = 0, column = first_column_[signal]; *matrix && j < matrix->columns; ++j, ++column) {
        const double* entry = matrix->data + i * matrix->columns + j;
        if (matrix->varying())
          varying_.push_back({column, {entry, 1, Index(matrix->rows) * matrix->columns, 0}});
        else if (signal == kOne)
          constant = *entry;
        else if (*entry != 0)
          terms_.push_back({column, *entry});
      }
    }
    sums_.push_back({constant, terms_.size(), varying_.size()});
  }

  // False if every sample of the tile counts.
  static bool mask(Index k, Index rows, const bool* where, Column& applies) {
    if (!where && k + kTile <= rows) return false;
    const auto at = [&](Index row) { return double(row < rows && (!where || where[row])); };
    for (int r = 0; r < kTilePacks; ++r, k += kLanes) applies.at[r] = Packed(at(k), at(k + 1), at(k + 2), at(k + 3));
    return true;
  }

  UNFALSIFY_INLINE Column evaluate(int sum, Index k, const Packed* tile) const {
    const Sum &before = sums_[sum], &own = sums_[sum + 1];
    Column total;
    for (int r = 0; r < kTilePacks; ++r) total.at[r] = own.constant;
    for (std::size_t t = before.varying_end; t < own.varying_end; ++t) {
      Packed factors[kTilePacks];
      varying_[t].factor.load_tile(k, rows_of(sum < problem_.states() ? kNext : kY) - 1, factors);
      for (int r = 0; r < kTilePacks; ++r) total.at[r] += factors[r] * tile[varying_[t].column * kTilePacks + r];
    }
    for (const auto *term = terms_.data() + before.end, *end = terms_.data() + own.end; term < end; ++term) {
      const Packed factor(term->factor), *values = tile + term->column * kTilePacks;
      for (int r = 0; r < kTilePacks; ++r) total.at[r] += factor * values[r];
    }
    return total;
  }

  // The head of a cone less the length of its tail.
  UNFALSIFY_INLINE Column cone_slack(int head, int size, Index k, const Packed* tile) const {
    Column length;
    for (int r = 0; r < kTilePacks; ++r) length.at[r] = 0.0;
    for (int row = head + 1; row < head + size; ++row) {
      const Column sum = evaluate(row, k, tile);
      for (int r = 0; r < kTilePacks; ++r) length.at[r] += size == 2 ? abs(sum.at[r]) : sum.at[r] * sum.at[r];
    }
    Column slack = evaluate(head, k, tile);
    for (int r = 0; r < kTilePacks; ++r) slack.at[r] -= size > 2 ? sqrt(length.at[r]) : length.at[r];
    return slack;
  }

  // Raises `most` to the misses of an equation or an inequality, and returns their sum. Only the sum shows a NaN, which
  // in an output is a missing value.
  template <bool Equation>
  static UNFALSIFY_INLINE Packed record(const Column& value, bool masked, const Column& applies, Packed& most) {
    Packed own(0.0), total(0.0);
    for (int r = 0; r < kTilePacks; ++r) {
      const Packed miss = Equation ? abs(value.at[r]) : -value.at[r];
      own = max(masked ? miss * applies.at[r] : miss, own);
      total += value.at[r];
    }
    most = max(own, most);
    return total;
  }

  const window::Problem& problem_;
  Signal signals_[kOne];
  int first_column_[kOne + 1] = {};
  std::vector<Term<double>> terms_;
  std::vector<Term<Signal>> varying_;
  std::vector<Sum> sums_;
  std::vector<double> sizes_;
};

// The size of an equality's value that the outputs would notice by their own magnitude. Only a pinned v has one.
double noticed(const window::Problem& problem, const Observability& seen, const Constraint& set, int row) {
  double gain = 0;
  for (int j = 0; set.subject == window::Subject::kV && j < set.point.columns; ++j)
    for (int i = 0; set.point(row, j) != 0 && i < problem.outputs(); ++i)
      gain = std::max(gain, std::abs(problem.F(i, j) / set.point(row, j)) / seen.output_sizes[i]);
  return gain > 0 ? 1 / gain : 0;
}

}  // namespace

double needed_level(const window::Problem& problem, const window::Trajectory& trajectory, Index first,
                    const Observability& seen, int threads) {
  ResidualPass pass(problem, trajectory);
  std::vector<Residuals> parts((problem.samples - first + kTask - 1) / kTask);
  parallel_for(Index(parts.size()), threads, [&](Index task, int) {
    parts[task] = pass.run(first + task * kTask, std::min(first + (task + 1) * kTask, problem.samples));
  });
  double level = 0;
  for (const Residuals& part : parts) {
    int sum = 0;
    bool holds = std::isfinite(part.total) && part.outside <= kOfSet;
    const auto judge = [&](double noticeable) {
      const double miss = part.misses[sum];
      const double share = sum < problem.states() ? kOfStateTerms : kOfTerms;
      holds = holds && (miss <= kOfOutputs * noticeable || miss <= share * pass.largest_term(sum, first));
      ++sum;
    };
    for (const double unit : seen.units) judge(problem.varying() ? 0 : unit * seen.signal_to_noise);
    for (const double size : seen.output_sizes) judge(size);
    for (const Constraint& set : problem.constraints)
      for (int r = 0; r < set.rows(); ++r) judge(r < set.zero ? noticed(problem, seen, set, r) : 0);
    if (!holds) return kInfinity;
    level = std::max(level, part.level);
  }
  return level;
}

}  // namespace unfalsify::audit
