"""Roads that link.csv closes to cars, but that detector.csv counts."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from odnow.formats.findings import Findings, counted, some
from odnow.formats.ids import without_decimals
from odnow.formats.marks import Marked
from odnow.formats.pairs import connected_zones
from odnow.formats.source import Source
from odnow.formats.table import Table
from odnow.model.network import Network

_BUSES = re.compile(r"bus|transit")


class Opened(Marked):
    """The warning whose `links` are those that were opened."""


def open_counted_bus_roads(source: Source, links: Table) -> None:
    """Opens each bus road that has a detector, as far as it runs without a fork.

    Its vehicles, be they buses, taxis or permit holders, are counted further on too, and need a route.
    """
    closed = [row for row, use in enumerate(links.words("allowed_uses")) if _BUSES.fullmatch(use)]
    if not closed:
        return
    quiet = Source(source.folder, Findings(), source.limits, source.spelling)  # its faults are told later
    watched = set(quiet.optional_table("detector.csv", ("link_id",)).text("link_id"))
    ids, tail, head = (
        without_decimals(links.text(name)) for name in ("link_id", "from_node_id", "to_node_id")
    )
    counted_rows = [row for row in closed if ids[row] in watched]
    opened = set(counted_rows)
    for near, far in ((tail, head), (head, tail)):
        onward = defaultdict(list)
        for row in closed:
            onward[near[row]].append(row)
        for row in counted_rows:
            while len(ways_on := [each for each in onward[far[row]] if far[each] != near[row]]) == 1:
                if (row := ways_on[0]) in opened:
                    break
                opened.add(row)
    if opened:
        uses = links.columns["allowed_uses"]
        links.columns["allowed_uses"] = ["auto" if row in opened else use for row, use in enumerate(uses)]
        names = tuple(ids[row] for row in counted_rows)
        message = (
            f"opened {counted(len(opened), 'bus-only link')} to cars, as detectors count {some(names)}; "
            "if they count only buses, take those out of detector.csv"
        )
        source.findings.extend(
            [Opened("warning", message, links.file, links=tuple(ids[row] for row in sorted(opened)))]
        )


def pairs_that_need_them(network: Network, findings: Findings) -> set[tuple[str, str]]:
    """The zones between which every route takes a bus road that was opened in reading the network."""
    nodes, links, zones = network.nodes, network.links, network.zone_ids
    opened = np.isin(links.ids, [name for one in findings if isinstance(one, Opened) for name in one.links])
    if not opened.any():
        return set()
    # The same network, with those links moved away to a node of their own.
    aside = replace(
        nodes, ids=(*nodes.ids, ""), zone=np.append(nodes.zone, -1), through=np.append(nodes.through, False)
    )
    tail, head = (np.where(opened, len(nodes.ids), end) for end in (links.tail, links.head))
    without = replace(network, nodes=aside, links=replace(links, tail=tail, head=head))
    needy = connected_zones(network) & ~connected_zones(without)
    return {(zones[origin], zones[destination]) for origin, destination in np.argwhere(needy)}
