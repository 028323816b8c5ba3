"""The published benchmarks that `mtfem verify` runs: one module for each paper, with a `run() -> Report`. Private."""
