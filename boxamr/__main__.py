import sys

from boxamr.cli.main import main

sys.exit(main())
