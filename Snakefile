# The workflow lives in workflow/Snakefile, which marks its own default target.


include: "workflow/Snakefile"
