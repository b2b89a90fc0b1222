include: "workflow/Snakefile"


# An included file's first rule is not a default target: without this one, a run would do nothing and succeed.
rule scan:
    default_target: True
    input:
        rules.all.input,
