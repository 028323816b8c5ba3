"""Draw docs/margin.png: the margin example's section beside the curves of a seafloor and a land site."""

import io
from pathlib import Path

import numpy as np
from make_notebooks import shrunk
from PIL import Image

import mtfem

repository = Path(__file__).resolve().parent.parent
result = mtfem.simulate(mtfem.load(repository / "geometries" / "margin.toml"))
parts = []
for figure in (mtfem.plot.section(result), mtfem.plot.curves(result, ["M02", "M14"])):
    figure.savefig(file := io.BytesIO(), dpi=1200 / figure.get_figheight())
    part = Image.open(file)
    parts.append(part.resize((part.width // 2, 600), Image.Resampling.LANCZOS))
(repository / "docs" / "margin.png").write_bytes(shrunk(Image.fromarray(np.hstack(parts))))
