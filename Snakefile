include: "workflow/Snakefile"


# An included file's first rule is not a default target: without this one, a run would do nothing and succeed.
rule scan:
    input:
        rules.all.input,
    default_target: True
