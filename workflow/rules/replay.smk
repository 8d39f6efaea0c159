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
        trace=lambda wildcards: wiring.plan.subject_of("prepare", wildcards.key),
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
        trace=lambda wildcards: wiring.plan.subject_of("analyse", wildcards.key),
    threads: threads_of("analyse")
    # A target of its own needs builds of its own, and perhaps emulation. That takes longest, so it starts first.
    priority: lambda wildcards: int(wiring.plan.analyse[wildcards.key]["target"] != wiring.plan.usual_target)
    resources:
        mem_mb=lambda wildcards, input, threads: memory_mb(wiring.plan, "analyse", wildcards.key, threads),
    message:
        "Replaying, sizing and saturating {params.trace}"
    shell:
        "{params.job} {wildcards.key} {params.redo} --threads {threads} 2>&1 >{log} | tee -a {log} >&2"


# One heap for all the traces of a program.
rule program:
    input:
        lambda wildcards: wiring.needs("program", wildcards.key),
        ancient(wiring.outputs("compile")),
    output:
        paths.output_of("program", "{key}"),
    log:
        paths.log_of("program", "{key}"),
    params:
        job=wiring.command("program"),
        redo=lambda wildcards: wiring.redo("program"),
        program=lambda wildcards: wiring.plan.subject_of("program", wildcards.key),
    threads: threads_of("program")
    resources:
        mem_mb=lambda wildcards, input, threads: memory_mb(wiring.plan, "program", wildcards.key, threads),
    message:
        "Sizing one heap for {params.program}"
    shell:
        "{params.job} {wildcards.key} {params.redo} --threads {threads} 2>&1 >{log} | tee -a {log} >&2"


# Only for the target `tune`.
rule tuning:
    input:
        lambda wildcards: wiring.needs("tune", wildcards.key),
        ancient(wiring.outputs("compile")),
    output:
        paths.output_of("tune", "{key}"),
    log:
        paths.log_of("tune", "{key}"),
    params:
        job=wiring.command("tune"),
        program=lambda wildcards: wiring.plan.subject_of("tune", wildcards.key),
    resources:
        mem_mb=lambda wildcards, input: memory_mb(wiring.plan, "tune", wildcards.key),
    message:
        "Tuning an allocator for {params.program}"
    shell:
        "{params.job} {wildcards.key} 2>&1 | tee {log} >&2"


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
        trace=lambda wildcards: wiring.plan.subject_of("time", wildcards.key),
    threads: workflow.cores
    priority: -1
    resources:
        mem_mb=lambda wildcards, input: memory_mb(wiring.plan, "time", wildcards.key),
    message:
        "Timing {params.trace}"
    shell:
        "{params.job} {wildcards.key} {params.redo} 2>&1 >{log} | tee -a {log} >&2"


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
        trace=lambda wildcards: wiring.plan.subject_of("study", wildcards.key),
    threads: workflow.cores
    priority: -1
    resources:
        mem_mb=lambda wildcards, input: memory_mb(wiring.plan, "study", wildcards.key),
    message:
        "Studying {params.study} on {params.trace}"
    shell:
        "{params.job} {wildcards.key} 2>&1 | tee {log}"
