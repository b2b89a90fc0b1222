import sys

from screenmr.cli import main

sys.exit(main())
