// The stages of a transcription: its columns, data, dynamics and objective. The rows are in transcribe_rows.cpp.
#include "window/transcription.hpp"

#include <cmath>

namespace unfalsify::window {

constexpr double kLoosestSlip = 1e3;  // in the units of a pinned state

void Transcription::build(const Window& window, double scale, bool slips) {
  window_ = window;
  slips_ = slips ? problem_.states() : 0;
  scaling_.units(scale, units_);
  program_.stages = window.length() + (window.pinned_end ? 1 : 0);
  program_.level_unit = problem_.level ? units_.g[0] : 0;
  load_errors();
  lay_out_columns();
  load_dynamics();
  list_blocks();
  for (std::size_t b = 0; b < program_.blocks.size(); ++b) compose_rows(b);
  scale_rows();
  for (std::size_t b = 0; b < program_.blocks.size(); ++b) {
    fill_masks(b);
    fill_values(b);
    fill_offsets(b);
  }
  load_objective();
}

// Where an output is missing, its error is the stand-in alone.
void Transcription::load_errors() {
  const Problem& problem = problem_;
  const int p = problem.outputs();
  const Index chunks = program_.chunks(), last = window_.end - 1;
  errors_.resize(chunks * p);
  missing_.clear();
  output_magnitude_.resize(p);
  for (int i = 0; i < p; ++i) {
    Packed total(0.0);
    for (Index chunk = 0; chunk < chunks; ++chunk)
      total += abs(errors_[chunk * p + i] = problem.y.pack(window_.first + chunk * kLanes, last, i));
    if (std::isnan(sum(total))) missing_.push_back(i);
  }
  const Index gap_count = Index(missing_.size());
  gaps_.assign(chunks * gap_count, Packed(0.0));
  for (Index m = 0; m < gap_count; ++m) {
    for (Index stage = 0; stage < chunks * kLanes; ++stage) {
      Packed& error = errors_[stage / kLanes * p + missing_[m]];
      if (const int lane = int(stage % kLanes); std::isnan(error[lane]))
        error.set(lane, 0), gaps_[stage / kLanes * gap_count + m].set(lane, 1);
    }
  }
  for (int i = 0; i < p; ++i) {
    Packed most(0.0);
    for (Index chunk = 0; chunk < chunks; ++chunk) most = max(most, abs(errors_[chunk * p + i]));
    for (int j = 0; problem.D && j < problem.u.columns; ++j) {
      if (!problem.D.varying() && problem.D(i, j) == 0) continue;
      for (Index chunk = 0; chunk < chunks; ++chunk)
        errors_[chunk * p + i] -=
            gather(problem.D, chunk, i, j) * problem.u.pack(window_.first + chunk * kLanes, last, j);
    }
    for (Index chunk = 0; chunk < chunks; ++chunk) {
      if (problem.offset_y) errors_[chunk * p + i] -= gather(problem.offset_y, chunk, i, 0);
      if (gap_count > 0) errors_[chunk * p + i] = errors_[chunk * p + i] * logged(chunk, i);
      most = max(most, abs(errors_[chunk * p + i]));
    }
    output_magnitude_[i] = largest(most);
  }
}

void Transcription::lay_out_columns() {
  const Problem& problem = problem_;
  const int n = problem.states(), p = problem.outputs();
  const Table& from_free = scaling_.noise.from_free;
  std::vector<double>& unit = program_.unit;
  unit = units_.x;
  unit.insert(unit.end(), units_.w.begin(), units_.w.end());
  free_column_ = int(unit.size());
  for (int l = 0; l < from_free.columns; ++l) {
    double gain = 0;
    for (int j = 0; j < from_free.rows; ++j) gain = std::max(gain, std::abs(from_free(j, l)) / units_.v[j]);
    unit.push_back(1 / gain);
  }
  missing_column_ = int(unit.size());
  for (const int i : missing_) unit.push_back(units_.y[i]);
  lifted_column_.clear();
  for (const Constraint& constraint : problem.constraints) {
    lifted_column_.push_back(int(unit.size()));
    unit.resize(unit.size() + constraint.lifted.columns, 0.0);
  }
  for (int j = 0; j < slips_; ++j) unit.push_back(std::min(units_.x[j], kLoosestSlip * units_.x_tight[j]));
  program_.states = n;
  program_.controls = int(unit.size()) - n;
  program_.shared = problem.shared();
  unit.insert(unit.end(), units_.g.begin(), units_.g.end());

  // How e depends on each column: exactly at the window's first sample, and in magnitude at any.
  error_coefficients_.reset(p, program_.width()), error_magnitudes_.reset(p, program_.width());
  const auto place = [&](const Matrix& matrix, const Table& magnitudes, int first_column) {
    for (int i = 0; matrix && i < p; ++i) {
      for (int j = 0; j < matrix.columns; ++j) {
        error_coefficients_(i, first_column + j) = -matrix(window_.first, i, j);
        error_magnitudes_(i, first_column + j) = magnitudes(i, j);
      }
    }
  };
  place(problem.C, scaling_.C, 0);
  place(problem.G, scaling_.G, n);
  place(problem.Ty, scaling_.Ty, program_.local());
  if (problem.F.varying()) place(problem.F, scaling_.F, free_column_);
  for (std::size_t m = 0; m < missing_.size(); ++m) error_magnitudes_(missing_[m], missing_column_ + int(m)) = 1;
}

bool Transcription::errors_vary() const {
  const Problem& problem = problem_;
  return !missing_.empty() || problem.C.varying() || problem.G.varying() || problem.F.varying() || problem.Ty.varying();
}

Packed Transcription::gather(const Matrix& matrix, Index chunk, int i, int j) const {
  return matrix.pack(window_.first + chunk * kLanes, i, j);
}

Packed Transcription::logged(Index chunk, int output) const {
  const auto place = std::lower_bound(missing_.begin(), missing_.end(), output);
  if (place == missing_.end() || *place != output) return 1.0;
  return Packed(1.0) - gaps_[chunk * missing_.size() + (place - missing_.begin())];
}

// Only for a column whose error_magnitudes_ entry is not zero.
Packed Transcription::error_coefficient(Index chunk, int output, int column) const {
  const int n = program_.states;
  const auto term = [&](const Matrix& matrix, int j) {
    return -gather(matrix, chunk, output, j) * logged(chunk, output);
  };
  if (column < n) return term(problem_.C, column);
  if (column < free_column_) return term(problem_.G, column - n);
  if (column < missing_column_) return term(problem_.F, column - free_column_);
  if (column >= program_.local()) return term(problem_.Ty, column - program_.local());
  return gaps_[chunk * missing_.size() + (column - missing_column_)];
}

void Transcription::load_dynamics() {
  const Problem& problem = problem_;
  staged::Dynamics& dynamics = program_.dynamics;
  const int n = program_.states, nw = problem.disturbances(), local = program_.local();
  const int xp = program_.state_packs(), dp = packs_for(local);
  const Index stages = program_.stages, first = window_.first;
  const auto pack_of = [](const double* entries, int stride, int count, int pack) {
    const auto at = [&](int i) { return pack * kLanes + i < count ? entries[(pack * kLanes + i) * stride] : 0.0; };
    return Packed(at(0), at(1), at(2), at(3));
  };
  const auto column_of = [&](const Matrix& M, Index k, int j, int r) { return pack_of(M.at(k) + j, M.columns, n, r); };

  dynamics.varying = problem.A.varying() || problem.E.varying();
  const Index copies = dynamics.varying ? stages : 1;
  Packed *columns = dynamics.columns.resize(copies * local * xp), *rows = dynamics.rows.assign(copies * n * dp, 0.0);
  for (Index k = first; k < first + copies; ++k) {
    for (int j = 0; j < local; ++j)
      for (int r = 0; r < xp; ++r)
        *columns++ = j < n ? column_of(problem.A, k, j, r) : j < n + nw ? column_of(problem.E, k, j - n, r) : 0.0;
    const double *A = problem.A.at(k), *E = problem.E.at(k);
    for (int i = 0; i < n; ++i, rows += dp)
      for (int j = 0; j < n + nw; ++j) set_entry(rows, j, j < n ? *A++ : *E++);
    for (int i = 0; i < slips_; ++i)
      set_entry(columns - (n - i) * xp, i, 1.0), set_entry(rows - (n - i) * dp, local - n + i, 1.0);
  }

  Packed* drift = dynamics.drift.assign(stages * xp, Packed(0.0));
  for (int r = 0; r < xp; ++r) {
    const auto add_term = [&](const Matrix& matrix, int j, auto factor) {
      const Packed constant = column_of(matrix, 0, j, r);
      for (Index k = 0; k + 1 < stages; ++k)
        drift[k * xp + r] +=
            (matrix.varying() ? column_of(matrix, first + k, j, r) : constant) * Packed(factor(first + k));
    };
    if (problem.offset_x) add_term(problem.offset_x, 0, [](Index) { return 1.0; });
    for (int j = 0; problem.B && j < problem.u.columns; ++j)
      add_term(problem.B, j, [&](Index k) { return problem.u(k, j); });
  }

  Packed* coupling = dynamics.coupling.resize(problem.Tx ? program_.shared * stages * xp : 0);
  for (int j = 0; problem.Tx && j < program_.shared; ++j)
    for (Index k = first; k < first + stages; ++k)
      for (int r = 0; r < xp; ++r) *coupling++ = column_of(problem.Tx, k, j, r);

  char* fresh = dynamics.fresh.assign(stages + 1, false);
  fresh[0] = fresh[stages] = true;
  for (const Index start : problem.starts)
    if (start > first && start < window_.end) fresh[start - first] = true;
  Packed* pinned = dynamics.pinned.assign(window_.pinned_first ? xp : 0, Packed(0.0));
  for (int i = 0; window_.pinned_first && i < n; ++i) set_entry(pinned, i, window_.pinned_first[i]);
}

bool Transcription::has_disturbance(Index stage) const {
  if (stage >= window_.length()) return false;
  return problem_.G || (stage + 1 < program_.stages && !program_.dynamics.fresh[stage + 1]);
}

void Transcription::load_objective() {
  const Problem& problem = problem_;
  const int n = program_.states, stage_size = n + problem.disturbances(), local = program_.local();
  const int width = program_.width(), triangle_size = staged::triangle(0, width);
  Packed* cost = program_.cost.assign(program_.vector_size(), Packed(0.0));
  for (int j = 0; j < program_.shared; ++j) cost[local + j].set(0, problem.cost[j]);
  program_.hessian.assign(problem.hessian ? program_.chunks() * triangle_size : 0, Packed(0.0));
  for (Index chunk = 0; chunk < program_.chunks() && (problem.stage_cost || problem.hessian); ++chunk) {
    Packed sampled, disturbed;
    for (int lane = 0; lane < kLanes; ++lane) {
      sampled.set(lane, chunk * kLanes + lane < window_.length());
      disturbed.set(lane, has_disturbance(chunk * kLanes + lane));
    }
    const auto present = [&](int j) { return j >= n && j < stage_size ? disturbed : sampled; };
    const auto column = [&](int j) { return j < stage_size ? j : local + j - stage_size; };
    for (int j = 0; problem.stage_cost && j < stage_size; ++j)
      cost[chunk * width + j] = gather(problem.stage_cost, chunk, j, 0) * present(j);
    for (int j = 0; problem.hessian && j < problem.hessian.rows; ++j)
      for (int i = 0; i <= j; ++i)
        program_.hessian[chunk * triangle_size + staged::triangle(column(i), column(j))] =
            gather(problem.hessian, chunk, i, j) * present(i) * present(j);
  }
}

void Transcription::aim(Index sample, const double* direction) {
  const Index stage = sample - window_.first;
  Packed* cost = program_.cost.assign(program_.vector_size(), Packed(0.0)) + stage / kLanes * program_.width();
  for (int j = 0; j < problem_.disturbances(); ++j) cost[program_.states + j].set(int(stage % kLanes), direction[j]);
}

double Transcription::disturbance(const Packed* point, Index sample, int j) const {
  const Index stage = sample - window_.first;
  return point[stage / kLanes * program_.width() + program_.states + j][int(stage % kLanes)];
}

void Transcription::write_trajectory(const Packed* point, const Trajectory& trajectory, Index first_row) const {
  const int n = program_.states, p = problem_.outputs(), nw = problem_.disturbances(), nv = problem_.noises();
  const int width = program_.width();
  const NoiseMap& noise = scaling_.noise;
  const bool vary = errors_vary();
  Buffer<Packed> scratch;
  Packed *e = scratch.resize(p + nv), *v = e + p;
  for (Index chunk = 0; chunk * kLanes < window_.length(); ++chunk) {
    const Packed* z = point + chunk * width;
    for (int i = 0; i < p && nv > 0; ++i) {
      Packed error = errors_[chunk * p + i];
      for (int j = 0; j < width; ++j)
        if (error_magnitudes_(i, j) != 0)
          error += (vary ? error_coefficient(chunk, i, j) : error_coefficients_(i, j)) * z[j];
      e[i] = error;
    }
    for (int j = 0; j < nv; ++j) {
      Packed total(0.0);
      for (int i = 0; i < p; ++i) total += Packed(noise.from_error(j, i)) * e[i];
      for (int l = 0; l < noise.from_free.columns; ++l) total += Packed(noise.from_free(j, l)) * z[free_column_ + l];
      v[j] = total;
    }
    const int lanes = int(std::min<Index>(kLanes, window_.length() - chunk * kLanes));
    const Index row = first_row + chunk * kLanes;
    store_rows(z, n, lanes, trajectory.x + row * n);
    store_rows(z + n, nw, lanes, trajectory.w + row * nw);
    store_rows(v, nv, lanes, trajectory.v + row * nv);
  }
}

void Transcription::read_multipliers(const Packed* costates, const std::vector<Buffer<Packed>>& duals,
                                     Multipliers& result) const {
  const int n = program_.states, p = problem_.outputs();
  const Index length = window_.length();
  result.first = window_.first;
  result.length = length;
  result.costates.resize(length * n);
  for (Index k = 0; k < length; ++k)
    for (int i = 0; i < n; ++i) result.costates[k * n + i] = -entry(costates + k * program_.state_packs(), i);
  result.outputs.assign(length * p, 0.0);
  result.duals.resize(problem_.constraints.size());
  for (std::size_t c = 0; c < result.duals.size(); ++c) {
    const Constraint& constraint = problem_.constraints[c];
    result.duals[c].assign((constraint.subject == Subject::kG ? 1 : length) * constraint.rows(), 0.0);
  }
  for (std::size_t b = 0; b < program_.blocks.size(); ++b) {
    const staged::Block& block = program_.blocks[b];
    const Source& source = sources_[b];
    const Constraint* constraint = source.constraint >= 0 ? &problem_.constraints[source.constraint] : nullptr;
    const Index first = block.first_chunk * kLanes;
    const Index end = constraint && constraint->subject == Subject::kG ? 1 : std::min(block.end_chunk * kLanes, length);
    const auto scatter = [&](int row, double factor, double* target, int stride) {
      const Packed* dual = duals[b].data() + row;
      for (Index k = first; k < end; k += kLanes, dual += block.rows)
        for (int lane = 0; lane < std::min<Index>(kLanes, end - k); ++lane)
          target[(k + lane) * stride] += factor * (*dual)[lane];
    };
    for (int r = 0; r < block.rows; ++r) {
      if (constraint)
        scatter(r, source.scale[r], &result.duals[source.constraint][source.first_row + r], constraint->rows());
      for (int i = 0; i < p; ++i)
        if (source.by_error(r, i) != 0) scatter(r, -source.by_error(r, i) * source.scale[r], &result.outputs[i], p);
    }
  }
  for (const int i : missing_)
    for (Index k = 0; k < length; ++k)
      if (std::isnan(problem_.y(window_.first + k, i))) result.outputs[k * p + i] = 0;
}

}  // namespace unfalsify::window
