"""Exact solutions and classical methods to check results against. SI units, z down, exp(+iωt)."""

from mtfem.reference._control import control_fields
from mtfem.reference._exact import TMFields
from mtfem.reference._hemicylinder import hemicylinder_fields, small_hemicylinder_fields
from mtfem.reference._layered import layered_fields, layered_impedance

__all__ = [
    "TMFields",
    "control_fields",
    "hemicylinder_fields",
    "layered_fields",
    "layered_impedance",
    "small_hemicylinder_fields",
]
