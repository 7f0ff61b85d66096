"""A three-hop 5G backhaul path: its end-to-end quantiles, beside the sums of its hops' own."""

from importlib.resources import files

import slaq


def main(classes=("urllc", "video", "data"), p=0.99999, **options):
    path = slaq.load(files("slaq") / "scenarios" / "backhaul.toml")
    links = sum(hop.delay for hop in path.nodes)
    print(f"At p = {p}, in us, without the {links * 1e6:.0f} us on the links:")
    print("class   end to end  sum of hops  too high by  shares of the whole delay")
    results = {}
    for name in classes:
        whole = slaq.quantile(path, name, p, rng=1, **options)
        hops = [slaq.quantile(path.node(hop.name), name, p, rng=1, **options) for hop in path.nodes]
        true, added = results[name] = whole.value - links, sum(hop.value for hop in hops)
        shares = ", ".join(f"{hop} {share:.0%}" for hop, share in whole.hop_shares.items())
        print(f"{name:8}{true * 1e6:10.1f}{added * 1e6:13.1f}{added / true - 1:13.0%}  {shares}")
        for warning in whole.warnings:
            print("warning:", warning)
    return results


if __name__ == "__main__":
    main()
