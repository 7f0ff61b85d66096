"""A branch router: is a shaped 50 Mbps service a 50 Mbps link, and what do more calls lose?"""

from dataclasses import replace
from importlib.resources import files

import slaq


def main(**options):
    port = slaq.load(files("slaq") / "scenarios" / "branch.toml")
    options = {"rtol": 0.05, "rng": 1, **options}

    # A burst that finds a full bucket leaves at 1 Gbps, which a slower link cannot show.
    link = replace(port, rate="50 Mbps", shaper=None)
    shaped, slower = (slaq.quantile(x, "calls", p=0.99, **options) for x in (port, link))
    print(f"shaped: {shaped}\nslower link: {slower}")

    # Each call takes 95.2 kbps on the wire, so the policer passes 105 of them.
    calls, *others = port.classes
    busy = replace(port, classes=[replace(calls, count=110), *others])
    lost = slaq.loss(busy, "calls", **options)
    print(f"110 calls: {lost}, dropped by {lost.loss_causes}")
    return shaped, slower, lost


if __name__ == "__main__":
    main()
