"""A data-centre port with DWRR: how does the bulk queue's dynamic threshold set its loss?"""

from dataclasses import replace
from importlib.resources import files

import slaq


def main(alphas=(0.25, 0.5, 1), **options):
    port = slaq.load(files("slaq") / "scenarios" / "data-centre.toml")
    losses = {}
    for alpha in alphas:
        queues = {**port.queues, "bulk": replace(port.queues["bulk"], alpha=alpha)}
        loss = slaq.loss(replace(port, queues=queues), "bulk", rtol=0.25, rng=1, **options)
        print(f"alpha {alpha}: {loss}, dropped by {loss.loss_causes}")
        losses[alpha] = loss
    return losses


if __name__ == "__main__":
    main()
