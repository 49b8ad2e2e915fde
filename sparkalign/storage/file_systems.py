"""HDFS. Arrow reaches it through libhdfs, which starts a JVM of its own in every Python process."""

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
from sparkalign.storage import file_systems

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


@functools.cache
def file_system(store: str, query: str) -> tuple[fs.FileSystem, str]:
    """The file system, and the path of the store's root within it. No store means the local one."""
    if not store:
        return fs.LocalFileSystem(), ""
    try:
        if store.startswith(file_systems.SCHEMES):
            return file_systems.connect(store, query), ""
        return fs.FileSystem.from_uri(f"{store}/?{query}")
    except pa.ArrowException as error:
        raise SparkalignError(f"cannot open {without_credentials(store)}: {error}") from None


def without_credentials(store: str) -> str:
    scheme, separator, authority = store.partition("://")
    return f"{scheme}{separator}{authority.rpartition('@')[2]}"


def s3_options(query: str) -> str:
    """Executors do not share the driver's environment, so its endpoint and region travel in the URI. Keys do not."""
    options = {}
    if endpoint := os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL"):
        options = {"endpoint_override": urlsplit(endpoint).netloc, "scheme": urlsplit(endpoint).scheme}
    if region := os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"):
        options["region"] = region
    return urlencode(options | dict(parse_qsl(query)))
