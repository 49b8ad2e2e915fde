"""Is there a Java that Spark can use? The Makefile runs this file too, so it needs only the standard library."""

import os
import re
import subprocess
import sys

from sparkalign.errors import Hint, Message, SparkalignError


def require_java(spark_version: str = "4") -> None:
    """Raise an error unless JAVA_HOME, or else PATH, has a Java that this version of Spark can run on."""
    if spark_version.startswith("3."):
        # Later Javas have dropped a call that this Spark's Hadoop makes at the start.
        usable, need = range(8, 23), f"Spark {spark_version} needs Java 8, 11 or 17"
    else:
        usable, need = range(17, sys.maxsize), "Spark needs Java 17 or later"
    home = os.environ.get("JAVA_HOME")
    java = os.path.join(home, "bin", "java") if home else "java"
    remedy = Message(
        f"{need}: install it (openjdk-17-jre-headless on Debian and Ubuntu) and check JAVA_HOME.",
        Hint("engine", " --engine inline needs no Java."),
    )
    try:
        answer = subprocess.run([java, "-version"], capture_output=True, text=True, stdin=subprocess.DEVNULL).stderr
    except OSError:
        answer = ""
    version = re.search(r'version "(?:1\.)?(\d+)', answer)
    if not version:
        raise SparkalignError(f"no working Java was found as '{java}'. ", remedy)
    if int(version[1]) not in usable:
        raise SparkalignError(f"'{java}' is Java {version[1]}. ", remedy)


if __name__ == "__main__":
    try:
        require_java()
    except SparkalignError as error:
        sys.exit(f"error: {error}")
