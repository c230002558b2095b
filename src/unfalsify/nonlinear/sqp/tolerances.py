"""The tolerances that several parts of the nonlinear solvers share. One that a single module uses stands there."""

FEASIBLE = 3e-10  # of an equation's unit: the largest defect of a feasible trajectory, well within the audit's
ZERO = 1e-9  # of the unit of w: a disturbance this small is lost among such defects
GAIN_SHARE = 0.3  # of the tolerance on an answer: a step's gain may be this, since later steps would add to it
AT_AN_EDGE = 1e-5  # in units: an interior-point method ends this near the edge of a prior set that holds it back
IN_THE_SET = 3e-8  # of a fixed set's extent: a w this far outside counts as inside, well within the audit's tolerance
ENDLESS = 1e5  # in units: a parameter or an output that a search pushes this far has no bound
