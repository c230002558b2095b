#include "structure/inferability.hpp"

#include <cstring>
#include <string>
#include <unordered_map>

#include "structure/recursion.hpp"

namespace unfalsify::structure {
namespace {

// The samples from `begin` up to the next stretch all look like sample `model`.
struct Stretch {
  Index begin, model;
};

// A sample, with the numbers of V[k+1] and V[k].
struct Stage {
  Index model;
  int target, states;
  bool free;
};

struct Run {
  Index begin, end;
  int stage;
};

struct Move {
  int reached;
  bool unbounded;
};

class StepClassifier {
 public:
  StepClassifier(const System& system, const Record& record, bool* bounded, Watch& watch)
      : system_(system), record_(record), model_(system, record), bounded_(bounded), watch_(watch) {
    const bool reducible = !system.varies() && !model_.pinned();
    if (reducible) model_.drop_unobservable(watch);
    const Index nx = model_.nx();
    none_ = subspaces_.number(Subspace::leading(nx, 0));
    all_ = subspaces_.number(Subspace::leading(nx, nx));
    nulling_ = reducible ? subspaces_.number(output_nulling(model_.sample(0, nullptr), watch)) : none_;
    find_stretches();
  }

  // Decides the steps in blocks, each from a window that reaches `margin` samples beyond it.
  void decide(Index block, Index margin, bool whole_past) {
    const Index steps = system_.steps(record_.samples);
    int through = all_;
    for (Index first = 0; first < steps && !stopped_; first += block) {
      const Index begin = whole_past ? first : std::max<Index>(first - margin, 0),
                  last = std::min(first + block, steps);
      backward(begin, std::min(first + block + margin, record_.samples));
      if (begin == 0 || !whole_past) through = begin == 0 && record_.prior != Prior::kNone ? none_ : all_;
      if (!stopped_) through = forward(intersection(through, stages_[runs_.back().stage].states), first, last);
    }
  }

 private:
  const unsigned char* missing(Index k) const { return record_.missing ? record_.missing + k * system_.ny : nullptr; }

  bool like_previous(Index k) const {
    const auto same = [k](Part part, Index size) {
      return !part.stride || std::memcmp(part.at(k), part.at(k - 1), size * sizeof(double)) == 0;
    };
    const auto& [nx, nw, ny, A, E, C, G] = system_;
    for (Index i = 0; record_.missing && i < ny; ++i) {
      if (missing(k)[i] != missing(k - 1)[i]) return false;
    }
    return same(C, ny * nx) && same(G, ny * nw) && (k == record_.samples - 1 || (same(A, nx * nx) && same(E, nx * nw)));
  }

  void find_stretches() {
    std::unordered_map<std::string, Index> first_seen;
    for (Index k = 0; k < (record_.missing || system_.varies() ? record_.samples : 1); ++k) {
      if (k > 0 && like_previous(k)) continue;
      const bool recurs = record_.missing && !system_.varies();
      const Index model = recurs ? first_seen.try_emplace({missing(k), missing(k) + system_.ny}, k).first->second : k;
      stretches_.push_back({k, model});
    }
  }

  static long long key(Index high, int low) { return static_cast<long long>(high) << 32 | low; }

  int stage(Index model, int target) {
    const auto [found, fresh] = stage_numbers_.try_emplace(key(model, target), static_cast<int>(stages_.size()));
    if (fresh) {
      const Conditions conditions(model_.sample(model, missing(model)), subspaces_[target]);
      const int states = model_.pinned() ? none_ : subspaces_.number(conditions.states(subspaces_[nulling_]));
      stages_.push_back({model, target, states, conditions.leave_w_free()});
      stopped_ = watch_.expired();
    }
    return found->second;
  }

  Move move(int number, int from) {
    const Stage& stage = stages_[number];
    if (from == none_ && !stage.free) return {none_, false};
    const auto [found, fresh] = moves_.try_emplace(key(number, from));
    if (fresh) {
      const Sample sample = model_.sample(stage.model, missing(stage.model));
      const Conditions conditions(sample, subspaces_[stage.target]);
      found->second = {subspaces_.number(advance(sample, conditions, subspaces_[from], subspaces_[stage.target])),
                       stage.free || conditions.need_w(subspaces_[from])};
      stopped_ = watch_.expired();
    }
    return found->second;
  }

  int intersection(int first, int second) {
    if (first == all_ || first == second) return second;
    if (first == none_ || second == all_) return first;
    const Subspace &a = subspaces_[first], &b = subspaces_[second];
    return subspaces_.number(b.embed(null_space(times(a.normals().transpose(), b.basis()), a.error + b.error)));
  }

  // Fills runs_, the latest first, for the samples begin .. end-1.
  void backward(Index begin, Index end) {
    runs_.clear();
    auto stretch = std::partition_point(stretches_.begin(), stretches_.end(), [&](auto& s) { return s.begin < end; });
    --stretch;
    for (int target = all_; end > begin && !stopped_;) {
      if (stretch->begin >= end) --stretch;
      const int number = stage(stretch->model, target);
      const bool settled = stages_[number].states == target;
      runs_.push_back({settled ? std::max(stretch->begin, begin) : end - 1, end, number});
      target = stages_[number].states;
      end = runs_.back().begin;
    }
  }

  // Follows runs_ up to `last`, writes the steps from `first`, and returns T[last].
  int forward(int through, Index first, Index last) {
    for (auto run = runs_.rbegin(); run != runs_.rend(); ++run) {
      const Index end = std::min(run->end, last);
      for (Index k = run->begin; k < end && !stopped_;) {
        const Move next = move(run->stage, through);
        const Index stop = next.reached == through ? end : k + 1;
        if (stop > first) std::fill(bounded_ + std::max(k, first), bounded_ + stop, !next.unbounded);
        through = next.reached;
        k = stop;
      }
    }
    return through;
  }

  const System system_;
  const Record record_;
  Balanced model_;
  bool* const bounded_;
  Watch& watch_;
  bool stopped_ = false;
  Catalogue subspaces_;
  int none_, all_, nulling_;  // nulling_ lies in every V[k], however many values are missing
  std::vector<Stretch> stretches_;
  std::vector<Stage> stages_;
  std::vector<Run> runs_;
  std::unordered_map<long long, int> stage_numbers_;
  std::unordered_map<long long, Move> moves_;
};

}  // namespace

void bounded_steps(const System& system, const Record& record, Span span, Index margin, bool* bounded, Watch& watch) {
  StepClassifier(system, record, bounded, watch)
      .decide(span == Span::kWhole ? record.samples : margin, margin, span != Span::kLocal);
}

bool nonsingular(const double* matrix, Index n) {
  bool diagonal = true;  // as C is when each state has a sensor, and E by default
  for (Index i = 0; diagonal && i < n * n; ++i) diagonal = (matrix[i] != 0) == (i % (n + 1) == 0);
  if (diagonal) return true;
  const Balanced model({n, n, 0, {}, {matrix}, {}, {}}, {2, nullptr, Prior::kStates});
  return range(model.sample(0, nullptr).next.rightCols(n), kBasisRounding).dim == n;
}

ZeroDynamics zero_dynamics(const System& system, Watch& watch) {
  Balanced model(system, {2});
  model.drop_unobservable(watch);
  const Sample sample = model.sample(0, nullptr);
  const Subspace nulling = output_nulling(sample, watch);
  const Conditions conditions(sample, nulling);
  if (conditions.leave_w_free()) return {};
  Subspace lasting = nulling;
  while (lasting.dim > 0 && !watch.expired()) {
    Subspace next = advance(sample, conditions, lasting, nulling);
    if (next.dim >= lasting.dim) break;
    lasting = std::move(next);
  }
  const Dense pairs = conditions.pairs(lasting), coordinates = lasting.basis().transpose();
  const Dense after = times(coordinates, times(sample.next, pairs)) * std::exp2(model.weights().growth);
  return {times(coordinates, pairs.topRows(model.nx())), after};
}

}  // namespace unfalsify::structure
