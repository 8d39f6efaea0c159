"""Small databases, from rows written out here."""

import json
from contextlib import contextmanager

from alloclab.reports import build_reports
from alloclab.results.database import Contents, open_read_only, rebuild

CPU, OTHER_CPU = "Test CPU 3000", "Other CPU 9"
PEAK, ARENA, EVENTS = 1_000_000, 4 << 20, 1000
SAMPLED = (0, 499, 999)


class Sample:
    def __init__(self):
        self.contents = Contents()
        self.add("machines", host="bench", cpu_model=CPU, cores=4, system="Linux", libc="glibc 2.36")

    def add(self, table, **row):
        self.contents.add(table, [row])

    def allocator(self, name, league="non-moving", family="indexed fit", **more):
        row = {
            "algorithm": "tlsf",
            "summary": "A summary.",
            "description": "A summary.\n\nHow it works.",
            "settings": json.dumps({"header": 16}),
            "parameters": json.dumps([{"name": "header", "default": 8, "description": "Bytes before a payload."}]),
            "parameter_count": 1,
            "moving": league == "moving",
            "worst_case": "O(1)",
            "code_lines": 1234,
        }
        self.add("allocators", allocator=name, league=league, family=family, **row | more)

    def trace(self, name, **more):
        row = {"arena_bytes": ARENA, "arena_is_fixed": False, "events": EVENTS, "peak_live_bytes": PEAK} | more
        self.add("traces", trace=name, file=f"traces/{name}.csv", format="csv", **row)
        if row["events"] == 1:
            self.add("trace_sizes", trace=name, low=0, high=0, requests=1)
            self.add("trace_live", trace=name, event=0, live_bytes=0, live_blocks=1)
            return
        self.add("trace_sizes", trace=name, low=16, high=31, requests=400)
        self.add("trace_sizes", trace=name, low=1024, high=2047, requests=100)
        self.add("trace_lifetimes", trace=name, low=4, high=7, blocks=500)
        self.add("trace_common_sizes", trace=name, size=24, requests=300)
        for event in SAMPLED:
            self.add("trace_live", trace=name, event=event, live_bytes=1000 * event, live_blocks=event)
            self.add("trace_floors", trace=name, event=event, floor_bytes=500 * event)

    def stopped(self, trace, allocator, status, event, cause):
        self.add("runs", trace=trace, allocator=allocator, status=status, stopped_at_event=event, stop_cause=cause)

    def timed(self, trace, allocator, ns, p99=50.0, **more):
        """A run with no memory figures."""
        row = {
            "status": "ok",
            "failed_allocs": 0,
            "events": EVENTS,
            "arena_bytes": ARENA,
            "host": "bench",
            "cpu_model": CPU,
        }
        row |= {"ns_per_event": ns, "ns_per_event_spread": 0.5, "p99_ns": p99, "p99_spread_ns": 10.0}
        row |= {"alloc_max_ns": 4 * p99, "free_max_ns": 3 * p99, "clock_resolution_ns": 10.0}
        key = {"trace": trace, "allocator": allocator}
        self.add("runs", **key, **row | more)
        for size in (None, 64, 4096):
            for percentile, latency in ((50.0, 20.0), (99.0, p99), (100.0, 4 * p99)):
                self.add("latency", **key, op="alloc", size_up_to=size, calls=500, percentile=percentile, ns=latency)

    def sized(self, trace, allocator, arena, ns, p99=50.0, walks=True, **more):
        """A run with a smallest heap of `arena` + 100 bytes. Without `walks` it is a C allocator with no heap walk."""
        key = {"trace": trace, "allocator": allocator}
        row = {"min_arena_bytes": arena, "min_arena_control_bytes": 100, "safe_arena_bytes": arena}
        row |= {"safe_heap_bytes": more.get("safe_arena_bytes", arena) + 100}
        row |= {"heap_efficiency": PEAK / (arena + 100), "peak_live_bytes": PEAK, "horizon_times": 100.0}
        row |= {"utilization": 0.875, "steps_per_event": 2.5} if walks else {}
        self.timed(trace, allocator, ns, p99, **row | more)
        parts = {"internal_bytes": 5000, "free_bytes": arena - PEAK - 5000, "overhead_bytes": 0} if walks else {}
        self.add("sizing", **key, status="ok", payload_bytes=PEAK, control_bytes=100, **parts)
        self.add("failure_curve", **key, arena_bytes=PEAK, succeeded=False, failed_allocs=12)
        self.add("failure_curve", **key, arena_bytes=arena, succeeded=True, failed_allocs=0)
        for event in SAMPLED:
            walked = {"utilization": 0.8, "holes": 3, "largest_free_bytes": 512} if walks else {}
            self.add("timeline", **key, event=event, live_bytes=1000 * event, footprint_bytes=arena, **walked)
            self.add("smallest_heap_timeline", **key, event=event, live_bytes=1000 * event, free_bytes=9000, **walked)
            self.add("heap_map", **key, event=event, bucket_bytes=4096, occupancy=[100, 40, 0, 7])
            self.add("smallest_heap_map", **key, event=event, bucket_bytes=arena // 4, occupancy=[100, 90, 80, 7])
        for times in (1.0, 100.0):
            self.add("forecast_curves", **key, times_as_long=times, heap_bytes=int(arena * (1 + times / 500)))
        self.add("counters", **key, counter="splits", value=4321)
        self.add("counters", **key, counter="slabs", object_size=32, value=9)
        saturated = {"lost_bytes": float(arena - PEAK), "t_ns": 2 * ns, "cpu_model": more.get("cpu_model", CPU)}
        self.add("saturated", **key, status="ok", arena_bytes=ARENA, unserved=0, host="bench", **saturated)

    def refusing(self, trace, allocator, arena, ns, held):
        self.sized(trace, allocator, arena, ns, failed_allocs=250, peak_live_bytes=held)
        failure = {"event": 77, "size_bytes": 96, "free_bytes": 4000, "largest_free_bytes": 64, "cause": "fragmented"}
        self.add("first_failures", trace=trace, allocator=allocator, **failure)

    def emulated(self, trace, allocator, arena, mean, worst, **more):
        row = {"instructions_per_event": mean, "alloc_max_instructions": worst, "free_max_instructions": 50}
        row |= {"emulation_status": "ok", "compiler": "cc 1.0 -O2", "code_bytes": 900, "align_bytes": 8}
        self.sized(trace, allocator, arena, 1000 / mean, target="cortex-m4", **row | more)
        for percentile, instructions in ((50.0, int(mean)), (100.0, worst)):
            counted = {"op": "alloc", "calls": 500, "percentile": percentile, "instructions": instructions}
            self.add("instruction_latency", trace=trace, allocator=allocator, **counted)

    def studies(self, workload="uniform"):
        words = {"source": "A paper", "published": "about 0.5", "measured": "0.48 to 0.61", "measure": "holes / blocks"}
        self.add("claims", claim="half", position=1, statement="Holes are half the blocks.", verdict="depends", **words)
        case = {"claim": "half", "workload": workload, "samples": 5, "accept_low": 0.45}
        self.add("claim_cases", **case, value=0.48, low=0.46, high=0.5, published_value=0.5, outcome="holds")
        self.add("claim_cases", **case, condition="tight", value=0.61, accept_high=0.55, outcome="fails")
        self.add("claims", claim="wide", position=2, statement="It is ten times slower.", verdict="holds", **words)
        for condition, value, low in (("warm", 800.0, -50.0), ("cold", 8.0, 7.0)):
            case = {"claim": "wide", "workload": workload, "condition": condition, "outcome": "holds"}
            self.add("claim_cases", **case, value=value, low=low, high=2 * value - low, accept_low=5.0)
        shared = {"workload": workload, "seed": 1, "host": "bench", "cpu_model": CPU}
        for allocator, lost, ns in (("first_fit", 0.2, 30.0), ("best_fit", 0.1, 90.0)):
            for study, condition, metrics in (
                ("policies", None, {"measured_f": lost, "t_ns": ns}),
                ("guard", "roomy", {"p_fail": 0.0, "ns_per_event": ns}),
                ("guard", "tight", {"p_fail": 0.5, "ns_per_event": 3 * ns}),
            ):
                for metric, value in metrics.items():
                    row = {"study": study, "condition": condition, "metric": metric, "value": value}
                    self.add("study_measurements", allocator=allocator, **row, **shared)

    @contextmanager
    def opened(self, folder):
        (folder / "results.duckdb").unlink(missing_ok=True)
        rebuild(folder / "results.duckdb", self.contents)
        with open_read_only(folder / "results.duckdb") as database:
            yield database

    def built(self, folder):
        with self.opened(folder) as database:
            build_reports(database, folder / "reports")
        return folder / "reports"


def typical():
    """On `game`, tlsf is recommended, best_fit is smallest, slab and mine tie as fastest, and pool only looks fast."""
    sample = Sample()
    for name in ("tlsf", "best_fit", "slab", "pool", "broken"):
        sample.allocator(name)
    sample.allocator("mine", family="user", worst_case=None, code_lines=None)
    sample.allocator("compactor", "moving", "compacting")
    sample.allocator("glibc", "system", "system")
    sample.trace("game")
    sample.sized("game", "tlsf", 1_048_484, 20.0, safe_arena_bytes=1_110_000)
    sample.add("failure_curve", trace="game", allocator="tlsf", arena_bytes=1_100_000, succeeded=False)
    sample.sized("game", "best_fit", 1_020_000, 300.0, 900.0)
    sample.sized("game", "slab", 1_500_000, 9.0, 30.0)
    sample.sized("game", "mine", 1_900_000, 9.25, 200.0, walks=False)
    sample.sized("game", "compactor", 1_010_000, 5.0)
    sample.refusing("game", "pool", 9_000_000, 1.5, held=600_000)
    sample.stopped("game", "broken", "crashed", 4242, "it died of SIGSEGV")
    sample.timed("game", "glibc", 4.0, peak_resident_bytes=3 << 20)
    refusal = {"arena_bytes": 1_040_000, "event": 640, "size_bytes": 7000, "live_bytes": 990_000, "in_own_arena": False}
    sample.add(
        "refusal_maps", trace="game", allocator="tlsf", **refusal, bucket_bytes=260_000, occupancy=[99, 90, 95, 9]
    )
    sample.add("refusal_blockers", trace="game", allocator="tlsf", offset_bytes=800_000, size_bytes=24, event=31)
    sample.trace("fill", arena_bytes=512 << 10, arena_is_fixed=True)
    sample.refusing("fill", "tlsf", 1_100_000, 8.0, held=400_000)
    sample.refusing("fill", "slab", 1_300_000, 7.0, held=450_000)
    sample.timed("fill", "glibc", 4.0)
    sample.trace("empty", events=1, peak_live_bytes=0)
    sample.timed(
        "empty", "tlsf", 3.0, min_arena_bytes=32, safe_arena_bytes=32, min_arena_control_bytes=0, heap_efficiency=0.0
    )
    rejected = "traces/bad.csv, line 3: " + "the size is not a number, " * 6 + "so the file was left out"
    sample.add("problems", trace="bad", file="traces/bad.csv", severity="error", kind="rejected", message=rejected)
    mended = {"kind": "double_free", "count": 3, "first_place": "line 17", "message": "a block is freed twice"}
    sample.add("problems", trace="game", severity="warning", **mended)
    sample.add("problems", allocator="jemalloc", severity="note", kind="not_installed", message="it is not installed")
    sample.studies()
    return sample


def firmware(**limits):
    """A program of two traces from a Cortex-M4. `boot` is a doubtful log, with a reset and a request that failed."""
    sample = Sample()
    sample.allocator("tlsf", settings=json.dumps({"header": None}))
    sample.allocator("heap4", worst_case="O(n)")
    for name in ("packed", "wide", "scan"):
        sample.allocator(name)
    target = {"target": "cortex-m4", "processor": "cortex-m4", "word_bytes": 4, "align_bytes": 8} | limits
    failed = {"failed_requests": 1, "largest_failed_bytes": 9000, "failed_assumption": "it is taken to live to the end"}
    sample.trace(
        "boot", **target, **failed, floor_bytes=1_010_000, doubts=["12 lines look like calls but were not read"]
    )
    sample.trace("busy", **target, floor_bytes=1_020_000)
    reset = {"severity": "warning", "kind": "reset", "count": 1, "first_place": "line 40"}
    sample.add("problems", trace="boot", **reset, message="the device was reset, which ended its blocks")
    for trace in ("boot", "busy"):
        sample.add("program_traces", program="sensor", trace=trace)
        heaps = {"heap_with_failed_bytes": 1_109_200, "guaranteed_heap_bytes": 8 << 20, "settings": '{"header": 4}'}
        sample.emulated(trace, "tlsf", 1_100_000, 90.0, 180, **heaps)
        sample.emulated(trace, "heap4", 1_050_000, 60.0, 2500, heap_with_failed_bytes=1_059_000)
        sample.emulated(trace, "packed", 1_300_000, 70.0, 300, align_bytes=4)
        sample.sized(trace, "wide", 1_020_000, 1.0, unranked_reason="it was built for 8-byte words")
        stopped = {"timing_status": "over_budget", "stopped_at_event": 700, "stop_cause": "it used up its steps"}
        heap = {"min_arena_bytes": 1_030_000, "safe_arena_bytes": 1_030_000, "min_arena_control_bytes": 0}
        sample.add(
            "runs", trace=trace, allocator="scan", status="ok", failed_allocs=0, cpu_model=CPU, **heap, **stopped
        )
    for name, heap in (("tlsf", 1_120_100), ("heap4", 1_060_100), ("wide", 1_020_100)):
        sizes = {"arena_bytes": heap - 100, "control_bytes": 100, "heap_bytes": heap}
        sample.add("program_heaps", program="sensor", allocator=name, status="ok", **sizes)
    for name, mean, worst, with_failed in (("tlsf", 95.0, 190, 1_129_200), ("heap4", 60.0, 2500, 1_069_000)):
        counts = {"advised_instructions_per_event": mean, "advised_worst_call": worst, "code_bytes": 950}
        sample.add("program_runs", program="sensor", allocator=name, heap_with_failed_bytes=with_failed, **counts)
    sample.add("program_heaps", program="sensor", allocator="packed", status="not_found")
    files = {"source": "/* <b>source */", "header": "/* header */", "usage": "#include <heap.h>"}
    sample.add("exported_c", program="sensor", allocator="tlsf", **files)
    tuned = {"algorithm": "hybrid", "heap_bytes": 1_030_200, "floor_bytes": 1_020_000, "margin_bytes": 9800}
    tuned |= {"stock_algorithm": "heap4", "stock_heap_bytes": 1_060_100, "config_entry": "tuned: {algorithm: hybrid}"}
    tuned |= {"smallest_algorithm": "hybrid", "smallest_heap_bytes": 1_030_200, "quickest_algorithm": "hybrid"}
    tuned |= {"quickest_heap_bytes": 1_040_400, "quickest_settings": '{"cache": 512}'}
    sample.add("tuned_heaps", program="sensor", status="ok", **tuned, **files | {"source": "/* tuned */"})
    sample.add("tuned_rivals", program="sensor", algorithm="hybrid", heap_bytes=1_030_200, settings='{"page": 256}')
    sample.add("tuned_holdouts", program="sensor", trace="boot", algorithm="hybrid", needed_heap_bytes=1_044_444)
    for seed, heap in enumerate((1_040_000, 1_029_000, None)):
        sample.add("tuned_variations", program="sensor", trace="busy", seed=seed, needed_heap_bytes=heap)
    return sample
