rule database:
    localrule: True
    input:
        wiring.outputs("analyse"),
        wiring.outputs("time"),
        wiring.outputs("program"),
        lambda wildcards: wiring.optional("study", "studies", wiring.plan.config["studies"]),
        lambda wildcards: wiring.optional("tune", "tune"),
    output:
        wiring.database,
    log:
        paths.log_of("database", wiring.key),
    params:
        job=wiring.command("database"),
    resources:
        mem_mb=BASE_MEMORY_MB,
    message:
        "Building results.duckdb"
    shell:
        "{params.job} {wiring.key} 2>&1 | tee {log}"


# So that `snakemake results.duckdb` works, though the file is no rule's output.
rule:
    name:
        "results.duckdb"
    input:
        wiring.database,


rule reports:
    localrule: True
    input:
        wiring.database,
    output:
        paths.REPORTS / "index.html",
        wiring.reports,
    log:
        paths.log_of("reports", wiring.key),
    params:
        job=wiring.command("reports"),
    resources:
        mem_mb=2 * BASE_MEMORY_MB,
    message:
        "Writing reports/"
    shell:
        "{params.job} {wiring.key} 2>&1 | tee {log}"
