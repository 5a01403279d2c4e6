"""The kinds of source."""

from explorer.model.sources.base import Source
from explorer.model.sources.bodies import Bodies
from explorer.model.sources.distributed import Distributed
from explorer.model.sources.wells import Wells
from explorer.support.registry import Registry

SOURCES = Registry[type[Source]]("source", {"f": Distributed, "wells": Wells, "bodies": Bodies})
