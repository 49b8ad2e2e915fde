"""Arrow's file system for the root of a store."""

import functools
import os
from urllib.parse import parse_qsl, urlencode, urlsplit

import pyarrow as pa
from pyarrow import fs

from sparkalign.errors import SparkalignError
from sparkalign.storage import hadoop


@functools.cache
def file_system(store: str, query: str) -> tuple[fs.FileSystem, str]:
    """The file system, and the path of the store's root within it. No store means the local one."""
    if not store:
        return fs.LocalFileSystem(), ""
    try:
        if store.startswith(hadoop.SCHEMES):
            return hadoop.connect(store, query), ""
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
