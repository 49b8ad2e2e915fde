"""PySpark's worker daemon, for a local Spark of our own whose workers run the driver's Python.

Spark puts PySpark and sparkalign on the workers' path as zip files, whose sources are compiled anew at every start.
This takes both from where the driver has them, with their bytecode.
"""

import runpy
import sys

if __name__ == "__main__":
    sys.path.sort(key=lambda entry: entry.endswith((".zip", ".jar")))
    runpy.run_module("pyspark.daemon", run_name="__main__", alter_sys=True)
