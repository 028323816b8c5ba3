"""Exact solutions and classical methods to check results against. SI units, z down, exp(+iωt)."""

from mtfem.reference._layered import layered_fields, layered_impedance

__all__ = ["layered_fields", "layered_impedance"]
