"""TE and TM on triangles. Points are (y, z) in metres, z down; the time factor is exp(+iωt)."""
