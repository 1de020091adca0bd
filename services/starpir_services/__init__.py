"""The servers, the publisher and the command line.

from starpir_services import LocalCluster

with LocalCluster() as cluster, cluster.publisher() as publisher, cluster.client() as client:
    publisher.publish({"hello.txt": b"hello"}, "docs", symmetric=True)
    client.dataset("docs").get("hello.txt")
"""

from typing import TYPE_CHECKING

from starpir.lazy import exports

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
