# The published files, as targets and as inputs for rules of your own. publish_results has written them by the
# time these run; `update` keeps Snakemake from deleting them first.

for name, path in session.published_files().items():

    rule:
        name:
            name
        input:
            session.publication(name),
        output:
            update(touch(path)),
        localrule: True
