import sys

from sparkalign.cli.main import main

sys.exit(main())
