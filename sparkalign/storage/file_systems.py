"""Arrow's file system for each kind of URI: local, S3, HDFS, and any other that Arrow knows."""

import functools
import os
import re
import shutil
import socket
import subprocess
from urllib.parse import parse_qsl, urlencode, urlsplit

import pyarrow as pa
from pyarrow import fs

from sparkalign.errors import SparkalignError

HDFS_SCHEMES = ("hdfs://", "viewfs://")
# The options in an HDFS URI that Arrow takes by name. The rest are Hadoop's properties.
_ARROW_OPTIONS = {"user": str, "kerb_ticket": str, "replication": int, "buffer_size": int, "default_block_size": int}


@functools.cache
def file_system(store: str, query: str) -> tuple[fs.FileSystem, str]:
    """Return the file system, and the path of the store's root within it. No store means the local one."""
    if not store:
        return fs.LocalFileSystem(), ""
    try:
        if store.startswith(HDFS_SCHEMES):
            return _connect_hdfs(store, query), ""
        return fs.FileSystem.from_uri(f"{store}/?{query}")
    except pa.ArrowException as error:
        raise SparkalignError(f"cannot open {without_credentials(store)}: {error}") from None


def without_credentials(store: str) -> str:
    """Return scheme://authority without any user and password, for a message."""
    scheme, separator, authority = store.partition("://")
    return f"{scheme}{separator}{authority.rpartition('@')[2]}"


def s3_options(query: str) -> str:
    """Return an S3 URI's query, with the endpoint and the region from the environment unless it names them.

    Executors do not share the driver's environment, so these travel in the URI. Keys do not.
    """
    options = {}
    if endpoint := os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL"):
        options = {"endpoint_override": urlsplit(endpoint).netloc, "scheme": urlsplit(endpoint).scheme}
    if region := os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"):
        options["region"] = region
    return urlencode(options | dict(parse_qsl(query)))


def _connect_hdfs(store: str, query: str) -> fs.FileSystem:
    """Connect to HDFS. Arrow reaches it through libhdfs, which starts a JVM of its own in every Python process."""
    _complete_classpath()
    uri = urlsplit(store)
    # Arrow would take a missing authority for a host with an empty name. "default" is the site's fs.defaultFS.
    name = uri.netloc.rpartition("@")[2].partition(":")[0]  # `hostname` would lowercase a name service
    host = "default" if name in ("", "default") else f"{uri.scheme}://{name}"
    try:
        properties = dict(parse_qsl(query))
        named = {key: parse(properties.pop(key)) for key, parse in _ARROW_OPTIONS.items() if key in properties}
        return fs.HadoopFileSystem(host, uri.port or 0, extra_conf=properties, **named)
    except (OSError, ValueError) as error:
        raise SparkalignError(
            f"cannot open {store}/ on {socket.gethostname()}: {error}. Check the URI, JAVA_HOME and HADOOP_HOME, "
            "and set ARROW_LIBHDFS_DIR if libhdfs.so is not in $HADOOP_HOME/lib/native."
        ) from None


def _complete_classpath() -> None:
    """Add Hadoop's jars to CLASSPATH one by one, since libhdfs's JVM does not expand wildcards."""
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
