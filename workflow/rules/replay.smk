rule compile:
    output:
        paths.output_of("compile", "{key}"),
    log:
        paths.log_of("compile", "{key}"),
    params:
        job=wiring.command("compile"),
        names=lambda wildcards: ", ".join(wiring.plan.compile[wildcards.key]) or "the driver",
    resources:
        mem_mb=BASE_MEMORY_MB,
    message:
        "Compiling {params.names}"
    shell:
        "{params.job} {wildcards.key} 2>&1 | tee {log}"


rule prepare:
    output:
        paths.output_of("prepare", "{key}"),
    log:
        paths.log_of("prepare", "{key}"),
    params:
        job=wiring.command("prepare"),
        trace=lambda wildcards: wiring.name_of("prepare", wildcards.key),
    resources:
        mem_mb=BASE_MEMORY_MB,
    message:
        "Preparing {params.trace}"
    shell:
        "{params.job} {wildcards.key} 2>&1 | tee {log}"


rule analyse:
    input:
        lambda wildcards: wiring.needs("analyse", wildcards.key),
        wiring.outputs("compile"),
    output:
        paths.output_of("analyse", "{key}"),
    log:
        paths.log_of("analyse", "{key}"),
    params:
        job=wiring.command("analyse"),
        redo=lambda wildcards: wiring.redo("analyse"),
        trace=lambda wildcards: wiring.name_of("analyse", wildcards.key),
    threads: lambda wildcards, input: wiring.threads(wildcards.key)
    resources:
        mem_mb=lambda wildcards, input, threads: wiring.memory_mb("analyse", wildcards.key, threads),
    message:
        "Replaying, sizing and saturating {params.trace}"
    shell:
        "{params.job} {wildcards.key} {params.redo} --threads {threads} 2>&1 >{log} | tee -a {log}"


# Takes every core, so that no other job runs beside a timed pass.
rule time:
    input:
        lambda wildcards: wiring.needs("time", wildcards.key),
    output:
        paths.output_of("time", "{key}"),
    log:
        paths.log_of("time", "{key}"),
    params:
        job=wiring.command("time"),
        redo=lambda wildcards: wiring.redo("time"),
        trace=lambda wildcards: wiring.name_of("time", wildcards.key),
    threads: workflow.cores
    priority: -1
    resources:
        mem_mb=lambda wildcards, input: wiring.memory_mb("time", wildcards.key),
    message:
        "Timing {params.trace}"
    shell:
        "{params.job} {wildcards.key} {params.redo} 2>&1 >{log} | tee -a {log}"


# Studies are timed too.
rule study:
    input:
        lambda wildcards: wiring.needs("study", wildcards.key),
        ancient(wiring.outputs("compile")),
    output:
        paths.output_of("study", "{key}"),
    log:
        paths.log_of("study", "{key}"),
    params:
        job=wiring.command("study"),
        study=lambda wildcards: wiring.plan.study[wildcards.key]["study"],
        trace=lambda wildcards: wiring.name_of("study", wildcards.key),
    threads: workflow.cores
    priority: -1
    resources:
        mem_mb=lambda wildcards, input: wiring.memory_mb("study", wildcards.key),
    message:
        "Studying {params.study} on {params.trace}"
    shell:
        "{params.job} {wildcards.key} 2>&1 | tee {log}"
