"""`python -m pac_mpi`."""

import sys

from pac_mpi.cli.main import main

sys.exit(main())
