"""An enterprise PQ+DRR port with five classes: what is the least rate that meets every SLA?"""

from importlib.resources import files

import slaq


def main(**options):
    port = slaq.load(files("slaq") / "scenarios" / "enterprise.toml")
    sizing = slaq.size(port, rng=1, **options)
    print(sizing)
    print(f"That link would be {sum(sizing.model.loads):.0%} full.")
    return port, sizing


if __name__ == "__main__":
    main()
