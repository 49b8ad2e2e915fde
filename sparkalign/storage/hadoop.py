"""HDFS. Arrow reaches it through libhdfs, which starts a JVM of its own in every Python process."""

import os
import re
import shutil
import socket
import subprocess
from urllib.parse import parse_qsl, urlsplit

from pyarrow import fs

from sparkalign.errors import SparkalignError

SCHEMES = ("hdfs://", "viewfs://")
_OWN_OPTIONS = {"user": str, "kerb_ticket": str, "replication": int, "buffer_size": int, "default_block_size": int}


def connect(store: str, query: str) -> fs.FileSystem:
    _complete_classpath()
    uri = urlsplit(store)
    # Arrow would take a missing authority for a host with an empty name. "default" is the site's fs.defaultFS.
    name = uri.netloc.rpartition("@")[2].partition(":")[0]  # `hostname` would lowercase a name service
    host = "default" if name in ("", "default") else f"{uri.scheme}://{name}"
    try:
        properties = dict(parse_qsl(query))
        own = {key: kind(properties.pop(key)) for key, kind in _OWN_OPTIONS.items() if key in properties}
        return fs.HadoopFileSystem(host, uri.port or 0, extra_conf=properties, **own)
    except (OSError, ValueError) as error:
        raise SparkalignError(
            f"cannot open {store}/ on {socket.gethostname()}: {error}. Check the URI, JAVA_HOME and HADOOP_HOME, "
            "and set ARROW_LIBHDFS_DIR if libhdfs.so is not in $HADOOP_HOME/lib/native."
        ) from None


def _complete_classpath() -> None:
    """That JVM needs Hadoop's jars named one by one: it does not expand wildcards."""
    present = os.environ.get("CLASSPATH", "")
    if re.search(r"hadoop-(common|client-api)[^/:]*\.jar", present):
        return
    homes = [os.environ[name] for name in ("HADOOP_HOME", "HADOOP_COMMON_HOME") if name in os.environ]
    search_path = os.pathsep.join([*(os.path.join(home, "bin") for home in homes), *os.get_exec_path()])
    command = [shutil.which("hadoop", path=search_path) or "hadoop", "classpath", "--glob"]
    try:
        jars = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        reason = (getattr(error, "stderr", "") or str(error)).strip().splitlines()[-1]
        raise SparkalignError(
            f"HDFS needs Hadoop's jars, but on {socket.gethostname()} CLASSPATH lacks them and 'hadoop classpath "
            f"--glob' failed ({reason}). Set HADOOP_HOME, or set CLASSPATH to that command's output; "
            "for executors, with spark.executorEnv.HADOOP_HOME."
        ) from None
    os.environ["CLASSPATH"] = os.pathsep.join(filter(None, [jars.strip(), present]))
