"""spark-submit jobs/lex.py FLAGS, with the flags of `sparkalign lex`."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1]))  # a checkout need not be installed

from sparkalign.cli.main import main

sys.exit(main(["lex", *sys.argv[1:]]))
