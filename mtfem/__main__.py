"""`python -m mtfem` is the command."""

from mtfem.cli import main

raise SystemExit(main())
