"""Fronthaul from synchronised radios: how long does the last packet of a symbol take?"""

from importlib.resources import files

import slaq


def main(**options):
    port = slaq.load(files("slaq") / "scenarios" / "radios.toml")
    verdicts = slaq.check(port, rng=1, **options)
    print(verdicts)
    return verdicts


if __name__ == "__main__":
    main()
