"""A 5G fronthaul port: do the radio samples arrive within 100 us, at a loss of 1e-7?"""

from importlib.resources import files

import slaq


def main(**options):
    port = slaq.load(files("slaq") / "scenarios" / "fronthaul.toml")
    verdicts = slaq.check(port, rng=1, **options)
    print(verdicts)

    # To a radio, a late sample is as bad as a lost one.
    missed = slaq.loss(port, "ecpri", deadline="100 us", rtol=0.2, rng=1, **options)
    print(missed)
    return port, verdicts, missed


if __name__ == "__main__":
    main()
