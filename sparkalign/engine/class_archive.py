"""The JVM's archive of Spark's parsed classes, which makes a local Spark start about a third sooner.

The first JVM writes it as it ends, and it is kept beside the kernels. A JVM ignores an archive that does not fit it.
"""

import contextlib
import hashlib
import os
import shutil
from pathlib import Path
from typing import NamedTuple

from sparkalign.kernels.jit import cache_folder

_PATTERN = "spark-classes-*.jsa"
_MOST_KEPT = 2  # archives, of 90 MB each


class ClassArchive(NamedTuple):
    path: Path
    draft: Path | None  # where this JVM is to write it, if there is none yet

    @classmethod
    def find(cls, spark_home: str, scratch: Path) -> "ClassArchive | None":
        """None unless the JDK has its own base archive, without which it would refuse to start."""
        java = Path(os.environ["JAVA_HOME"], "bin/java") if os.environ.get("JAVA_HOME") else shutil.which("java")
        base, folder = Path(java or "/").resolve().parent.parent / "lib/server/classes.jsa", cache_folder()
        if not (folder and base.exists() and (jars := Path(spark_home, "jars")).exists()):
            return None
        key = hashlib.sha256(repr([(str(own), own.stat().st_mtime_ns) for own in (base, jars)]).encode())
        path = folder / _PATTERN.replace("*", key.hexdigest()[:12])
        return cls(path, None if path.exists() else scratch / "classes.jsa")

    @property
    def option(self) -> str:
        own = f"ArchiveClassesAtExit={self.draft}" if self.draft else f"SharedArchiveFile={self.path}"
        return f'-XX:+IgnoreUnrecognizedVMOptions "-XX:{own}"'

    def keep(self) -> None:
        """Once the JVM has ended by itself. A failure only costs time."""
        partial = self.path.with_suffix(f".{os.getpid()}")
        with contextlib.suppress(OSError):
            try:
                Path(shutil.move(str(self.draft), partial)).replace(self.path)
            finally:
                partial.unlink(missing_ok=True)
            for old in sorted(self.path.parent.glob(_PATTERN), key=os.path.getmtime)[:-_MOST_KEPT]:
                old.unlink()
