"""Our whole call timed beside general solvers. `python -m benchmarks` runs them and rewrites docs/performance.md."""
