"""The servers, the publisher and the command line.

from starpir_services import LocalCluster

with LocalCluster() as cluster, cluster.publisher() as publisher, cluster.client() as client:
    publisher.publish({"hello.txt": b"hello"}, "docs", symmetric=True)
    client.dataset("docs").get("hello.txt")
"""

from typing import TYPE_CHECKING

try:
    from starpir.lazy import exports
except ModuleNotFoundError as error:
    raise ImportError(
        "The SDK's files are missing, as uninstalling starpir-client removes those that it shares "
        "with starpir. Install starpir again, with --force-reinstall."
    ) from error

if TYPE_CHECKING:
    from starpir_services.cluster.local import LocalCluster
    from starpir_services.publisher.api import Publisher
    from starpir_services.publisher.sources import TableOptions
else:
    __getattr__ = exports(
        __name__,
        {
            "cluster.local": ("LocalCluster",),
            "publisher.api": ("Publisher",),
            "publisher.sources": ("TableOptions",),
        },
    )

__all__ = ["LocalCluster", "Publisher", "TableOptions"]
