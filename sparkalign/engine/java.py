"""Is there a Java that Spark can use? The Makefile runs this file too, so it needs only the standard library."""

import os
import re
import subprocess
import sys

from sparkalign.errors import SparkalignError

_LEAST_VERSION = 17


def require_java() -> None:
    home = os.environ.get("JAVA_HOME")
    java = os.path.join(home, "bin", "java") if home else "java"
    remedy = (
        f"Spark needs Java {_LEAST_VERSION} or later: install it (openjdk-17-jre-headless on Debian and Ubuntu) and "
        "check JAVA_HOME. --engine inline needs no Java."
    )
    try:
        answer = subprocess.run([java, "-version"], capture_output=True, text=True, stdin=subprocess.DEVNULL).stderr
    except OSError:
        answer = ""
    version = re.search(r'version "(?:1\.)?(\d+)', answer)
    if not version:
        raise SparkalignError(f"no working Java was found as '{java}'. {remedy}")
    if int(version[1]) < _LEAST_VERSION:
        raise SparkalignError(f"'{java}' is Java {version[1]}. {remedy}")


if __name__ == "__main__":
    try:
        require_java()
    except SparkalignError as error:
        sys.exit(f"error: {error}")
