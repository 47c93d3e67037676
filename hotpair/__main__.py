import sys

from hotpair.cli import main

sys.exit(main())
