"""Which sites leak. The verdict on the whole trace says which blocks were left behind; this says whose they are."""

import polars as pl

from alloclab.explaining.holdings import Grouped
from alloclab.forecast.growth import growth_of, left_behind

PARTS, LEAST_PARTS = 10, 4  # of the time in which blocks are left: a site that does so in fewer is not "keeping on"


def mark_leaks(grouped: Grouped, left: pl.DataFrame) -> str | None:
    """Share the trace's rate out among the sites that leak. Gives the verdict."""
    verdict = growth_of(grouped.trace)
    for site in grouped.sites:
        site.is_leak = None if verdict.growth == "unknown" else False
    if verdict.growth == "growing":
        event = pl.col("allocated")
        by_site = (
            left.filter(event.is_in(left_behind(grouped.trace)))
            .with_columns(part=PARTS * (event - event.min()) // (event.max() - event.min() + 1))
            .group_by(site=grouped.site_of)
            .agg(pl.sum("size"), parts=pl.n_unique("part"))
            .with_columns(pl.col("size") / pl.max_horizontal(pl.sum("size"), 1))
        )
        for number, share, _ in by_site.filter(pl.col("parts") >= LEAST_PARTS).iter_rows():
            site, hourly = grouped.sites[number], verdict.growth_bytes_per_hour
            site.is_leak, site.leak_bytes_per_event = True, share * (verdict.growth_bytes_per_event or 0)
            site.leak_bytes_per_hour = hourly and share * hourly
    return verdict.growth
