"""What rules would do on board, as `send` prints it."""

from dataclasses import replace

from flight_app.protocol.schema import Values
from ground_sim.station.board import StoredCube, in_order_of_going
from ground_sim.station.listing import printable, size_as_text


def show_verdicts(entries: list[Values], cost_entries: list[Values], in_force: list[Values]) -> None:
    """What rules would make of each stored capture. A payload of an earlier release gives no costs."""
    cubes, now = list(map(StoredCube.from_entry, entries)), {e["capture"]: StoredCube.from_entry(e) for e in in_force}
    costs = {entry["capture"]: entry for entry in cost_entries}
    for cube in cubes:
        was, cost = now.get(cube.capture, cube).verdict.describe(), costs.get(cube.capture)
        verdict = replace(cube.verdict, sends=cost["sends"]) if cost else cube.verdict
        remarks = ["pinned"] * cube.is_pinned + [f"now {was}"] * (was != cube.verdict.describe())
        print(printable("; ".join([f"capture {cube.capture}: {verdict.describe()}", verdict.reason, *remarks])))
        if cost:
            products = f"products of {cost['product_bytes']:,} bytes" if cost["product_bytes"] else "no products stored"
            extract = f"about {cost['extract_bytes']:,} bytes for " * bool(cost["extract_bytes"]) + cost["words"]
            print(printable(f"  {products}" + f"; {extract}" * (cost["words"] != "-")))
    if costs:
        total = sum(cost["product_bytes"] + cost["extract_bytes"] for cost in costs.values())
        print(f"in all they would send {total:,} bytes ({size_as_text(total)}), had nothing been sent yet")
    going = ", ".join(str(cube.capture) for cube in in_order_of_going(cubes))
    print(f"cubes that could go at once, in this order: {going}" if going else "no cube could go at once")
