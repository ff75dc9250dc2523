"""Write the synthetic town. Every name and figure is invented; the same seed gives the same files.

The story: Northgate was the first substation and still feeds more than its share. Riverside came later, across the
river. Two housing areas and a business park are planned at the edges, near the two candidate sites.
"""

from __future__ import annotations

import itertools
import math
import random
import sys
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import pandas as pd

SEED = 7
KV = 13.2
SITES = {"Northgate": (2.6, 5.6), "Riverside": (8.6, 2.9), "Eastfield site": (11.6, 6.2), "Southmoor site": (2.6, 0.5)}
FEEDERS = {"Northgate": 4, "Riverside": 3}
CONDUCTORS = pd.DataFrame(
    [
        ("ACSR 35", 0.85, 0.42, 150, 42_000, 26_000),
        ("ACSR 70", 0.44, 0.39, 240, 52_000, 33_000),
        ("ACSR 120", 0.26, 0.37, 340, 65_000, 43_000),
        ("ACSR 185", 0.17, 0.35, 450, 82_000, 56_000),
        ("XLPE 300", 0.11, 0.11, 520, 165_000, 140_000),
    ],
    columns=["conductor", "r_ohm_per_km", "x_ohm_per_km", "max_a", "cost_per_km", "replace_cost_per_km"],
)
STAGES = pd.DataFrame({"stage": ["Years 1-3", "Years 4-7", "Years 8-20"], "years": [3, 4, 13]})
STAGES["budget"] = [900_000, 2_200_000, 2_200_000]
PRIORITY = {"Hospital": 10, "Waterworks": 6, "Fire Station": 5, "Care Home": 4}
LARGE_KW = {"Hospital": 780, "Waterworks": 420, "Foundry": 850, "Cold Store": 640, "Fire Station": 90}
GENERATORS = pd.DataFrame(
    [
        ("Solar park", "Long Acre", 600, 0, "no", None, None, None, None),
        ("Wind turbine", "Beacon Hill", 450, 0, "no", None, None, None, None),
        ("School roofs", "High School", 120, 0, "no", None, None, None, None),
        ("Biogas engine", "Dairy", 300, 0, "yes", 400, -130, 130, 0.95),
    ],
    columns=["generator", "bus", "p_kw", "q_kvar", "dispatchable", "p_max_kw", "q_min_kvar", "q_max_kvar", "min_pf"],
).assign(profile=["synthetic_solar", "synthetic_wind", "synthetic_solar", ""])


@dataclass(frozen=True)
class District:
    centre: tuple[float, float]  # km
    radii: tuple[float, float]
    kw: float  # of a typical bus
    kw_a_customer: float
    power_factor: float
    growth: tuple[float, float, float]  # demand in each stage, as a multiple of `kw`
    names: str
    built: bool = True
    profile: str = "homes"


# fmt: off
DISTRICTS = (
    District((5.3, 4.0), (1.5, 1.3), 400, 4, 0.93, (1.05, 1.14, 1.28),
             "Market Square,Town Hall,Hospital,Corn Street,Old Bridge,Library,Station Road,Castle Row,Fire Station,"
             "Chapel Lane,Guild Yard", profile="commerce"),
    District((4.6, 6.7), (2.3, 0.9), 290, 2, 0.96, (1.06, 1.2, 1.45),
             "Oak Rise,High School,Elm Park,Birch Close,Hillside,Care Home,Linden Way,Vicarage,The Green"),
    District((2.1, 3.3), (1.5, 1.4), 270, 2, 0.96, (1.06, 1.2, 1.45),
             "West End,Orchard Road,Sports Hall,Kiln Close,Maple Drive,Allotments,Cedar Walk,Toll House"),
    District((8.0, 1.3), (1.9, 0.9), 430, 35, 0.88, (1.04, 1.15, 1.3),
             "Foundry,Cold Store,Wharf,Timber Yard,Waterworks,Brewery,Depot", profile="industry"),
    District((9.3, 4.7), (1.5, 1.2), 270, 2, 0.96, (1.08, 1.25, 1.5),
             "Ferry Lane,Mill Pond,Willow Bank,Weir Street,Tannery,Meadow View,Lock Keeper"),
    District((8.7, 7.2), (1.7, 0.8), 120, 5, 0.92, (1.03, 1.08, 1.15), "Beacon Hill,Long Acre,Quarry,Fox Farm"),
    District((4.9, 1.5), (1.0, 0.9), 150, 5, 0.92, (1.03, 1.08, 1.15), "Dairy,Marsh Farm,Nursery,Reed End"),
    District((11.7, 4.9), (0.8, 1.9), 900, 30, 0.92, (0.25, 0.9, 1.5),
             "Business Park,Data Hall,Bus Garage,East Gate", built=False, profile="commerce"),
    District((1.9, 1.0), (1.6, 0.7), 620, 2, 0.96, (0, 0.7, 1.4), "Heath Homes,Moor View,Lark Field", built=False),
)
# fmt: on


def east_of_river(x: float, y: float) -> bool:
    return x > 6.6 + 0.22 * y + 0.3 * math.sin(y)


def place_buses(draw: random.Random) -> nx.Graph:
    town = nx.Graph()
    for name, place in SITES.items():
        town.add_node(name, place=place, kw=0.0, district=None, built=name in FEEDERS)
    for district in DISTRICTS:
        for name in district.names.split(","):
            # The roomiest of some tries, which spaces buses like street corners.
            tries = [(math.sqrt(draw.random()), draw.random() * math.tau) for _ in range(25)]
            (x, y), (wide, high) = district.centre, district.radii
            places = [(round(x + wide * r * math.cos(a), 2), round(y + high * r * math.sin(a), 2)) for r, a in tries]
            place = max(places, key=lambda p: min(math.dist(p, other) for _, other in town.nodes(data="place")))
            kw = LARGE_KW.get(name) or round(district.kw * (0.65 + 0.7 * draw.random()), -1)
            town.add_node(name, place=place, kw=kw, district=district, built=district.built)
    return town


def add_corridors(town: nx.Graph) -> None:
    """Join two buses where no third lies in the circle between them, so that corridors never cross."""
    places = dict(town.nodes(data="place"))
    for one, other in itertools.combinations(town, 2):
        km = math.dist(places[one], places[other])
        middle = [(a + b) / 2 for a, b in zip(places[one], places[other], strict=True)]
        if all(math.dist(middle, places[bus]) > km / 2 for bus in town if bus not in (one, other)):
            crossing = east_of_river(*places[one]) != east_of_river(*places[other])
            town.add_edge(one, other, km=round(1.15 * km + 0.25 * crossing, 2), status="candidate")


def lay_feeders(town: nx.Graph) -> nx.DiGraph:
    """Grow the trees outwards, as the town did, with Northgate given a head start."""
    trees, distance = nx.DiGraph(), {"Northgate": 0.0, "Riverside": 3.0}
    trees.add_nodes_from(FEEDERS)
    for station, count in FEEDERS.items():
        for bus in sorted(
            (bus for bus in town[station] if town.nodes[bus]["built"]), key=lambda b: town[station][b]["km"]
        )[:count]:
            trees.add_edge(station, bus)
            distance[bus] = distance[station] + town[station][bus]["km"]
    while frontier := [
        (town[fed][bus]["km"] + 0.7 * distance[fed], fed, bus)
        for fed in distance
        for bus in town[fed]
        if bus not in distance and fed not in FEEDERS and town.nodes[bus]["built"]
    ]:
        _, fed, bus = min(frontier)
        trees.add_edge(fed, bus)
        distance[bus] = distance[fed] + town[fed][bus]["km"]
    return trees


def equip_lines(town: nx.Graph, trees: nx.DiGraph) -> None:
    for start, end in trees.edges:
        below = nx.descendants(trees, end) | {end}
        amperes = sum(town.nodes[bus]["kw"] for bus in below) / (math.sqrt(3) * KV * 0.93)
        fitting = CONDUCTORS["conductor"][CONDUCTORS["max_a"] >= min(max(1.15 * amperes, 200 * (len(below) > 2)), 450)]
        conductor = "ACSR 185" if start in FEEDERS and amperes < 380 else fitting.iloc[0]
        town[start][end].update(status="closed", conductor=conductor, start=start, protected=len(below) in (7, 8))
        town[start][end]["remote"] = len(below) in (5, 6)
    # Ties go where they close the longest loops for the least line, one at a time.
    standing = nx.Graph(trees.edges)
    standing.add_edge(*FEEDERS)
    for number in range(10):
        spare = [edge for edge in town.edges if set(edge) <= set(trees) - set(FEEDERS) and edge not in standing.edges]
        tie = max(spare, key=lambda edge: nx.shortest_path_length(standing, *edge) / town.edges[edge]["km"] ** 0.5)
        standing.add_edge(*tie)
        town.edges[tie].update(status="open", conductor="ACSR 70", remote=number < 2)


def line_table(town: nx.Graph, trees: nx.DiGraph) -> pd.DataFrame:
    outwards = [edge for station in FEEDERS for edge in nx.dfs_edges(trees, station)]
    others = [(one, other) for one, other, status in town.edges(data="status") if status != "closed"]
    numbers = {status: itertools.count(1) for status in ("closed", "open", "candidate")}
    rows = []
    for start, end in outwards + sorted(others, key=lambda edge: town.edges[edge]["status"] != "open"):
        line = town[start][end]
        built, prefix = line["status"] != "candidate", {"closed": "L", "open": "T", "candidate": "C"}[line["status"]]
        is_protected = line.get("protected") or (built and start in FEEDERS)
        rows.append(
            {
                "line": f"{prefix}{next(numbers[line['status']])}",
                "from_bus": start,
                "to_bus": end,
                "status": line["status"],
                "conductor": line.get("conductor", ""),
                "length_km": line["km"],
                "protected": "yes" if is_protected else "no",
                # Breakers, reclosers, some switches mid-feeder, and the ties that close the longest loops.
                "remote": "yes" if is_protected or line.get("remote") else "no",
                "failures_per_year": round(line["km"] * (0.16 if line.get("conductor") == "ACSR 35" else 0.1), 3),
                "repair_h": 5,
            }
        )
    return pd.DataFrame(rows)


def bus_tables(town: nx.Graph) -> tuple[pd.DataFrame, pd.DataFrame]:
    buses, demand = [], []
    for name, bus in town.nodes(data=True):
        district, kw = bus["district"], bus["kw"] * bus["built"]
        kvar_per_kw = math.tan(math.acos(district.power_factor)) if district else 0
        customers = 1 if name in LARGE_KW else round(kw / district.kw_a_customer) if district else 0
        profile = f"synthetic_{district.profile}" if district else ""
        buses.append((name, KV, kw, round(kw * kvar_per_kw), *bus["place"], customers, PRIORITY.get(name, 1), profile))
        for stage, growth in zip(STAGES["stage"], district.growth, strict=True) if district else ():
            if growth:
                demand.append((name, stage, round(bus["kw"] * growth), round(bus["kw"] * growth * kvar_per_kw)))
    return (
        pd.DataFrame(buses, columns=["bus", "kv", "p_kw", "q_kvar", "x", "y", "customers", "priority", "profile"]),
        pd.DataFrame(demand, columns=["bus", "stage", "p_kw", "q_kvar"]),
    )


def town_tables(seed: int = SEED) -> dict[str, pd.DataFrame]:
    town = place_buses(random.Random(seed))
    add_corridors(town)
    trees = lay_feeders(town)
    equip_lines(town, trees)
    buses, demand = bus_tables(town)
    substations = {"bus": list(SITES), "v_pu": 1.02, "capacity_kva": [12_500, 10_000, 0, 0]}
    substations["status"] = ["existing", "existing", "candidate", "candidate"]
    options = [
        ("Northgate", "Third transformer", 6300, 620_000),
        ("Riverside", "Second transformer", 10_000, 840_000),
        ("Eastfield site", "New substation", 10_000, 1_350_000),
        ("Southmoor site", "New substation", 6300, 980_000),
    ]
    settings = {"name": "Alderford (synthetic town)", "vmin_pu": 0.95, "vmax_pu": 1.05, "interest_rate": 0.07}
    settings |= {"energy_price_per_kwh": 0.11, "loss_factor": 0.38, "load_factor": 0.58, "switching_h": 1}
    settings["currency"] = "$"
    return {
        "buses": buses,
        "lines": line_table(town, trees),
        "substations": pd.DataFrame(substations),
        "generators": GENERATORS,
        "conductors": CONDUCTORS,
        "substation_options": pd.DataFrame(options, columns=["bus", "option", "added_kva", "cost"]),
        "stages": STAGES,
        "demand": demand,
        "settings": pd.DataFrame({"setting": list(settings), "value": list(settings.values())}),
    }


def main(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for name, table in town_tables().items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.9g", lineterminator="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent / "cases" / "town")
