"""spark-submit jobs/evaluate.py FLAGS, with the flags of `sparkalign evaluate`."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1]))  # a checkout need not be installed

from sparkalign.cli.main import main

sys.exit(main(["evaluate", *sys.argv[1:]]))
