"""What a running center needs to work beside others."""

from sqlalchemy.exc import DBAPIError

from alarmd.center import Center
from alarmd.nodes import members
from alarmd.nodes.peers import Peers


def add_parts(center: Center) -> None:
    peers = Peers(center.node, center.store, center.leadership, center.bus, center.board, center.readings)
    center.parts["peers"] = peers
    center.sweeps.append(peers.sweep_as_leader)

    def first_look() -> None:
        try:
            peers.sweep()
        except DBAPIError:
            known = members.stored.recall(center.last_known.people().entries).values()
            peers.others = [node for node in known if node.paired and node.name != center.node.name]

    if center.store.is_shared:
        center.on_start.append(first_look)
        center.node_sweeps += [peers.sweep, peers.mind_outage]
