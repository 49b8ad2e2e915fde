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

_PREFIX = "spark-classes-"
_MOST_KEPT = 2  # archives, of 90 MB each


class ClassArchive(NamedTuple):
    stem: Path  # the archive's name goes on with its size, since one that is cut short would crash the JVM
    file: Path
    is_draft: bool  # this JVM is to write it

    @classmethod
    def find(cls, spark_home: str, scratch: Path) -> "ClassArchive | None":
        """None unless the JDK has its own base archive, without which it would refuse to start."""
        java = Path(os.environ["JAVA_HOME"], "bin/java") if os.environ.get("JAVA_HOME") else shutil.which("java")
        base, folder = Path(java or "/").resolve().parent.parent / "lib/server/classes.jsa", cache_folder()
        if not (folder and base.exists() and (jars := Path(spark_home, "jars")).exists()):
            return None
        key = hashlib.sha256(repr([(str(own), own.stat().st_mtime_ns) for own in (base, jars)]).encode())
        stem = folder / f"{_PREFIX}{key.hexdigest()[:12]}"
        for file in folder.glob(f"{stem.name}-*.jsa"):
            with contextlib.suppress(OSError):
                if file == _named(stem, file):
                    return cls(stem, file, is_draft=False)
        return cls(stem, scratch / "classes.jsa", is_draft=True)

    @property
    def option(self) -> str:
        use = "ArchiveClassesAtExit" if self.is_draft else "SharedArchiveFile"
        return f'-XX:+IgnoreUnrecognizedVMOptions -XX:+VerifySharedSpaces "-XX:{use}={self.file}"'

    def keep(self) -> None:
        """Once the JVM has ended by itself. Other runs pass over a half-done copy, and a failure only costs time."""
        with contextlib.suppress(OSError):
            (kept := _named(self.stem, self.file)).unlink(missing_ok=True)  # a running JVM may have it mapped
            shutil.move(self.file, kept)
            for old in sorted(self.stem.parent.glob(f"{_PREFIX}*.jsa"), key=os.path.getmtime)[:-_MOST_KEPT]:
                old.unlink()


def _named(stem: Path, file: Path) -> Path:
    return stem.with_name(f"{stem.name}-{file.stat().st_size}.jsa")
