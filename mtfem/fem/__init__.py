"""Forms, boundary values, fields at sites and error indicators; the only user of DOLFINx. Private."""
