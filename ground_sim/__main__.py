import sys

from ground_sim.cli import main

sys.exit(main())
