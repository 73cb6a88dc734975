"""The nodes that share a database."""

from alarmd.site.node import Node
from alarmd.store.entries import Entries

stored = Entries("nodes", Node)
