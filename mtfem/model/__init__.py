"""What the user describes, and the same in SI units for the solvers. Private."""
