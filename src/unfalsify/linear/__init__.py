"""Every linear question takes one way, in `pipeline.py`: presolve, solve, postsolve, audit."""
