# The steps of a scan. The wildcard `job` is an output's path within the work folder.

from screenmr.pipeline.session import Session

session = Session.current
session.checkpoints = checkpoints
WORK = session.work
STEP = (
    '"$SCREENMR_PYTHON" -m screenmr.steps --log={log:q} --threads={threads} -- {wildcards.job:q} {output:q}'
)


include: "ingest.smk"
include: "fit.smk"
include: "test.smk"
include: "report.smk"
