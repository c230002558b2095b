// Eigen's types. Parsing them is slow, so kernels that need only a few products use common/table.hpp.
#pragma once

#include <Eigen/Core>

#include "common/numbers.hpp"

namespace unfalsify {

using Vector = Eigen::VectorXd;
using Dense = Eigen::MatrixXd;
using RowMajor = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

}  // namespace unfalsify
