#include "lanes/plant.hpp"

#include "window/scaling.hpp"

namespace unfalsify::lanes {
namespace {

using window::Constraint;

// The rows of a product of balls, without their heads.
Table tails(const Constraint& set) {
  Table table(set.rows() - int(set.second_order.size()), set.point.columns);
  int from = 0, to = 0;
  for (const int size : set.second_order) {
    std::copy_n(set.point.data + (from + 1) * table.columns, (size - 1) * table.columns, &table(to, 0));
    from += size, to += size - 1;
  }
  return table;
}

bool is_product_of(const Constraint& set, int span) {
  return set.cone_rows() == set.rows() && int(set.second_order.size()) * span == set.point.columns && !set.where &&
         std::all_of(set.second_order.begin(), set.second_order.end(), [&](int size) { return size == span + 1; });
}

bool is_noise_box(const Constraint& set) {
  if (set.subject != window::Subject::kV || set.lifted || set.shared || set.offset.varying() || !is_product_of(set, 1))
    return false;
  for (int head = 0; head < set.rows(); head += 2)
    for (int j = 0; j < set.point.columns; ++j)
      if (set.offset(head, 0) != 1 || set.point(head, j) != 0) return false;
  return true;
}

bool invert(const Table& matrix, Table& inverse) {
  const int size = matrix.rows;
  Table work(size, 2 * size);
  for (int i = 0; i < size; ++i) std::copy_n(matrix.data() + i * size, size, &work(i, 0)), work(i, size + i) = 1;
  if (!work.invert()) return false;
  inverse.reset(size, size);
  for (int i = 0; i < size; ++i) std::copy_n(&work(i, size), size, &inverse(i, 0));
  return true;
}

Table product(const Table& a, const double* b, int columns, double factor = 1) {
  Table result;
  multiply(a.data(), a.rows, a.columns, b, columns, factor, result);
  return result;
}

double largest_entry(const Table& table) {
  double most = 0;
  for (const double entry : table.entries) most = std::max(most, std::abs(entry));
  return most;
}

}  // namespace

std::optional<Plant> Plant::of(const window::Problem& problem) {
  const int n = problem.states(), m = problem.disturbances(), p = problem.outputs();
  if (problem.varying() || problem.Tx || problem.Ty || problem.constraints.size() != 2 || problem.noises() != p ||
      std::max(n, m) > kMostStates)
    return {};
  const Constraint &shape = problem.constraints[0], &noise = problem.constraints[1];
  const int span = shape.second_order.size() == 1 ? m : 1;
  if (!shape.is_centred_gauge() || !is_product_of(shape, span) || !is_noise_box(noise)) return {};

  Plant plant;
  plant.states = n, plant.controls = m, plant.rows = p, plant.span = span;
  Table to_noise;
  const Table box = tails(noise);
  if (!invert(tails(shape), plant.to_w) || !invert(box, plant.to_v) || !invert(problem.F.copy(0), to_noise)) return {};
  plant.from_y = product(box, to_noise.data(), p);
  for (int i = 0; i < p; ++i) {
    plant.offset.push_back(noise.offset(2 * i + 1, 0));
    for (int j = 0; j < p; ++j) plant.row_an_output = plant.row_an_output && (i == j || plant.from_y(i, j) == 0);
  }
  plant.A = problem.A.copy(0);
  plant.E = product(problem.E.copy(0), plant.to_w.data(), m);
  plant.C = product(plant.from_y, problem.C.data, n, -1);
  if (problem.G) plant.G = product(product(plant.from_y, problem.G.data, m, -1), plant.to_w.data(), m);

  plant.gain = largest_entry(plant.G);
  const double discount = 1 / window::growth(plant.A.data(), n);
  Table reached = plant.E;
  for (int t = 0; t < n; ++t, reached = product(plant.A, reached.data(), m, discount))
    plant.gain = std::max(plant.gain, largest_entry(product(plant.C, reached.data(), m)));
  if (!(plant.gain > 0)) return {};
  return plant;
}

}  // namespace unfalsify::lanes
