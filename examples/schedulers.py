"""Priority against WFQ against DRR, on the enterprise port's traffic. Needs the plot extra."""

from importlib.resources import files

import slaq
import slaq.plot


def main(picture="schedulers.png", **options):
    port = slaq.load(files("slaq") / "scenarios" / "enterprise.toml")
    table = slaq.sweep(port, "scheduler", ["priority", "wfq", "drr"], rng=1, **options)
    print(table)
    slaq.plot.sweep(table).figure.savefig(picture)
    print(f"The picture is in {picture}.")
    return table


if __name__ == "__main__":
    main()
