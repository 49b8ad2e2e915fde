"""The command as a process of its own."""

import gc
import os
import sys


def run() -> int:
    """Run the command with settings that suit a process of our own, and return its exit status."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # we call no BLAS, whose threads would spin as they start
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # so that what Arrow frees can serve the kernels
    # Imports leave a great many objects and no garbage. Walking them, now or at the exit, is time on one core.
    gc.disable()
    from sparkalign.cli.main import main

    gc.freeze()
    gc.enable()
    status = main()
    gc.freeze()
    return status


if __name__ == "__main__":
    sys.exit(run())
