// Every equation and every row of a set is one sum over the signals of a sample. A tile of samples is transposed once,
// and each sum then runs over the whole tile in registers.
#include <cmath>
#include <numeric>

#include "audit/audit.hpp"
#include "common/buffer.hpp"
#include "common/pack.hpp"
#include "common/parallel.hpp"

namespace unfalsify::audit {
namespace {

using window::Constraint;
using window::Matrix;
using window::Signal;

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kOfOutputs = 2e-9;  // a miss that moves the outputs by this share of their size is none
constexpr double kOfTerms = 1e-12;   // nor is one of this share of its largest term
constexpr double kOfSet = 1e-8;      // of a set's extent
constexpr int kPacks = 8, kTile = kPacks * kLanes;
constexpr Index kTask = 1024 * kTile;

struct Column {
  Packed at[kPacks];
};

// entry[k] times a column of the tile. A stride of zero is constant in time.
struct Term {
  int column;
  double sign;
  const double* entry;
  Index stride;
};

struct Outcome {
  std::vector<double> misses;  // the largest of each state equation, output equation and equality of a set
  double level = 0, outside = 0, total = 0;  // `total` is not finite if any number is not
};

class Pass {
 public:
  Pass(const window::Problem& problem, const window::Trajectory& trajectory) : problem_(problem) {
    const int n = problem.states(), nw = problem.disturbances(), nv = problem.noises();
    signals_[kW] = {trajectory.w, nw, nw, 1}, signals_[kV] = {trajectory.v, nv, nv, 1};
    signals_[kX] = {trajectory.x, n, n, 1}, signals_[kNext] = {trajectory.x + n, n, n, 1};
    signals_[kU] = problem.u, signals_[kY] = problem.y;
    for (int s = 0; s < kOne; ++s) first_column_[s + 1] = first_column_[s] + signals_[s].columns;
    terms_.reserve(4 * first_column_[kOne]);
    ends_.reserve(2 * first_column_[kOne]);
    for (int i = 0; i < n; ++i)
      add_sum(kNext, i, {{&problem.A, kX}, {&problem.B, kU}, {&problem.E, kW}, {&problem.offset_x, kOne}});
    for (int i = 0; i < problem.outputs(); ++i)
      add_sum(kY, i,
              {{&problem.C, kX}, {&problem.D, kU}, {&problem.G, kW}, {&problem.F, kV}, {&problem.offset_y, kOne}});
    for (const Constraint& set : problem.constraints)
      for (int r = 0; r < set.rows(); ++r) add_sum(kNone, r, {{&set.point, int(set.subject)}, {&set.offset, kOne}});
  }

  Outcome run(Index first, Index end) const {
    const int n = problem_.states(), p = problem_.outputs();
    Buffer<Column> memory;
    Buffer<Packed> largest_misses;
    Column* tile = memory.resize(first_column_[kOne] + 1);
    std::fill_n(tile[first_column_[kOne]].at, kPacks, Packed(1.0));
    Packed *misses = largest_misses.assign(ends_.size(), 0.0), level(0.0), outside(0.0), total(0.0);
    for (Index k = first; k < end; k += kTile) {
      for (int s = 0; s < kOne; ++s) load(s, k, tile + first_column_[s]);
      Column applies;
      bool masked = mask(k, rows_of(kNext), nullptr, applies);
      for (int i = 0; i < n + p; ++i) {
        const Column sum = evaluate(i, k, tile);
        for (int r = 0; r < kPacks; ++r) {  // max() passes over a missing output
          misses[i] = max(abs(masked && i < n ? sum.at[r] * applies.at[r] : sum.at[r]), misses[i]);
          if (i < n) total += sum.at[r];
        }
      }
      int row = n + p;
      for (const Constraint& set : problem_.constraints) {
        const bool skipped = set.lifted || set.samples == window::Samples::kFreeStarts;
        const Index rows = skipped ? 0 : set.samples == window::Samples::kAll ? rows_of(int(set.subject)) : 1;
        masked = mask(k, rows, set.where, applies);
        Packed& worst = &set == &problem_.constraints[0] ? level : outside;
        const auto record = [&](Packed& most, int r, const Packed& excess) {
          most = max(masked ? excess * applies.at[r] : excess, most);
          total += excess;
        };
        const int end_row = row + set.rows(), first_cone = end_row - cone_rows(set);
        for (const int first_inequality = row + set.zero; k < rows && row < first_cone; ++row) {
          const Column sum = evaluate(row, k, tile);
          for (int r = 0; r < kPacks; ++r)
            row < first_inequality ? record(misses[row], r, abs(sum.at[r])) : record(worst, r, -sum.at[r]);
        }
        for (std::size_t c = 0; k < rows && c < set.second_order.size(); row += set.second_order[c++]) {
          const Column head = evaluate(row, k, tile), length = norm(row + 1, row + set.second_order[c], k, tile);
          for (int r = 0; r < kPacks; ++r) record(worst, r, length.at[r] - head.at[r]);
        }
        row = end_row;
      }
    }
    Outcome outcome{std::vector<double>(ends_.size()), largest(level), largest(outside), sum(total)};
    for (std::size_t i = 0; i < ends_.size(); ++i) outcome.misses[i] = largest(misses[i]);
    return outcome;
  }

  // The largest term of a sum over the samples from `first` on.
  double largest_term(int sum, Index first) {
    if (sizes_.empty()) {
      sizes_.assign(first_column_[kOne] + 1, 0.0);
      sizes_.back() = 1;
      for (int s = 0; s < kOne; ++s)
        for (Index k = first; k < rows_of(s); ++k)
          for (int j = 0; j < signals_[s].columns; ++j)
            sizes_[first_column_[s] + j] = std::max(sizes_[first_column_[s] + j], std::abs(signals_[s](k, j)));
    }
    double most = 0;
    for (const Term* term = begin(sum); term < begin(sum + 1); ++term)
      if (term->stride == 0) most = std::max(most, std::abs(*term->entry) * sizes_[term->column]);
    return most;
  }

 private:
  enum { kW, kV, kX, kNext, kU, kY, kOne, kNone };  // the first three as in window::Subject

  static int cone_rows(const Constraint& set) {
    return std::accumulate(set.second_order.begin(), set.second_order.end(), 0);
  }

  Index rows_of(int signal) const { return problem_.samples - (signal == kNext || (signal == kW && !problem_.G)); }
  const Term* begin(int sum) const { return terms_.data() + (sum > 0 ? ends_[sum - 1] : 0); }

  // The products of row i, less entry i of the signal `left`.
  void add_sum(int left, int i, std::initializer_list<std::pair<const Matrix*, int>> products) {
    static constexpr double kUnit = 1;
    if (left != kNone) terms_.push_back({first_column_[left] + i, -1, &kUnit, 0});
    for (const auto& [matrix, signal] : products)
      for (int j = 0; *matrix && j < matrix->columns; ++j)
        if (matrix->varying() || (*matrix)(i, j) != 0)
          terms_.push_back({first_column_[signal] + j, 1, matrix->data + i * matrix->columns + j,
                            matrix->varying() ? Index(matrix->rows) * matrix->columns : 0});
    ends_.push_back(int(terms_.size()));
  }

  // Past its last row, a signal repeats that row.
  void load(int index, Index k, Column* columns) const {
    const Signal& signal = signals_[index];
    const Index last = rows_of(index) - 1;
    int j = 0;
    for (; signal.column_stride == 1 && k + kTile <= last && j + kLanes <= signal.columns; j += kLanes) {
      const double* row = signal.data + k * signal.row_stride + j;
      for (int r = 0; r < kPacks; ++r) {
        Packed t[kLanes];
        for (int i = 0; i < kLanes; ++i, row += signal.row_stride) t[i] = Packed(row[0], row[1], row[2], row[3]);
        transpose(t[0], t[1], t[2], t[3]);
        for (int i = 0; i < kLanes; ++i) columns[j + i].at[r] = t[i];
      }
    }
    for (; j < signal.columns; ++j)
      columns[j] = gather(signal.data + j * signal.column_stride, signal.row_stride, k, last);
  }

  static Column gather(const double* entry, Index stride, Index k, Index last) {
    Column column;
    const auto at = [&](Index row) { return entry[std::min(row, last) * stride]; };
    for (int r = 0; r < kPacks; ++r, k += kLanes) column.at[r] = Packed(at(k), at(k + 1), at(k + 2), at(k + 3));
    return column;
  }

  // False if every sample of the tile counts.
  static bool mask(Index k, Index rows, const bool* where, Column& applies) {
    if (!where && k + kTile <= rows) return false;
    const auto at = [&](Index row) { return double(row < rows && (!where || where[row])); };
    for (int r = 0; r < kPacks; ++r, k += kLanes) applies.at[r] = Packed(at(k), at(k + 1), at(k + 2), at(k + 3));
    return true;
  }

  UNFALSIFY_INLINE Column evaluate(int sum, Index k, const Column* tile) const {
    Column total;
    for (int r = 0; r < kPacks; ++r) total.at[r] = 0.0;
    for (const Term *term = begin(sum), *end = begin(sum + 1); term < end; ++term) {
      const Packed* values = tile[term->column].at;
      if (term->stride == 0) {
        const Packed factor(term->sign * *term->entry);
        for (int r = 0; r < kPacks; ++r) total.at[r] += factor * values[r];
      } else {
        const Column factors = gather(term->entry, term->stride, k, rows_of(sum < problem_.states() ? kNext : kY) - 1);
        for (int r = 0; r < kPacks; ++r) total.at[r] += factors.at[r] * values[r];
      }
    }
    return total;
  }

  UNFALSIFY_INLINE Column norm(int first, int end, Index k, const Column* tile) const {
    Column length;
    for (int r = 0; r < kPacks; ++r) length.at[r] = 0.0;
    for (int row = first; row < end; ++row) {
      const Column sum = evaluate(row, k, tile);
      for (int r = 0; r < kPacks; ++r) length.at[r] += end == first + 1 ? abs(sum.at[r]) : sum.at[r] * sum.at[r];
    }
    for (int r = 0; end > first + 1 && r < kPacks; ++r) length.at[r] = sqrt(length.at[r]);
    return length;
  }

  const window::Problem& problem_;
  Signal signals_[kOne];
  int first_column_[kOne + 1] = {};
  std::vector<Term> terms_;
  std::vector<int> ends_;  // of each sum's terms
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
  Pass pass(problem, trajectory);
  std::vector<Outcome> outcomes((problem.samples - first + kTask - 1) / kTask);
  parallel_for(Index(outcomes.size()), threads, [&](Index task, int) {
    outcomes[task] = pass.run(first + task * kTask, std::min(first + (task + 1) * kTask, problem.samples));
  });
  double level = 0;
  for (const Outcome& outcome : outcomes) {
    int sum = 0;
    bool holds = std::isfinite(outcome.total) && outcome.outside <= kOfSet;
    const auto judge = [&](double noticeable) {
      const double miss = outcome.misses[sum];
      holds = holds && (miss <= kOfOutputs * noticeable || miss <= kOfTerms * pass.largest_term(sum, first));
      ++sum;
    };
    for (const double unit : seen.units) judge(problem.varying() ? 0 : unit * seen.signal_to_noise);
    for (const double size : seen.output_sizes) judge(size);
    for (const Constraint& set : problem.constraints)
      for (int r = 0; r < set.rows(); ++r) judge(r < set.zero ? noticed(problem, seen, set, r) : 0);
    if (!holds) return kInfinity;
    level = std::max(level, outcome.level);
  }
  return level;
}

}  // namespace unfalsify::audit
