"""Run one job of the workflow: python -m screenmr.steps --log=LOG --threads=N JOB OUTPUT."""

import argparse
import gc
import importlib
import logging
import os
import resource
import sys
from pathlib import Path

from screenmr import progress
from screenmr.errors import InputError
from screenmr.files import atomic, sync
from screenmr.pipeline.fingerprint import require_unchanged
from screenmr.pipeline.jobs import SUFFIXES, job_of, rule_of
from screenmr.store import DamagedError, Store, key_of

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job")
    parser.add_argument("output", type=Path)
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("--threads", default="1")
    args = parser.parse_args()
    # The libraries read these as they load, which is why the step is imported late.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, args.threads))
    store, rule = Store(args.output.parents[args.job.count("/")]), rule_of(args.job)
    try:
        _run(store, args.job + SUFFIXES[rule], args.log)
    except InputError as error:
        message = str(error)
    except DamagedError as error:
        message = f"{rule} met a {DamagedError.__name__}: {error} is not as it was written. Check the disk."
    except (OSError, MemoryError) as error:
        message = f"{rule} stopped: {str(error) or 'out of memory'}. Mend that and run again."
    except Exception as error:
        logging.getLogger("screenmr").info("The step failed", exc_info=True)
        message = f"{rule} failed: {type(error).__name__}: {error}. The details are in {args.log}."
    else:
        return 0
    logging.getLogger("screenmr").info("%s", message)
    try:
        # The run prints this as its last words, also when the job ran on another machine.
        (store.work / "errors" / key_of(args.job)).write_text(message, encoding="utf-8")
    except OSError:
        print(f"Error: {message}", file=sys.stderr)
    return 1


def _run(store: Store, output: str, log: Path) -> None:
    rule, out = rule_of(output), store.work / output
    if rule != "publish_results":
        os.umask(0o077)
    logging.raiseExceptions = False
    handler = logging.FileHandler(log, mode="w", encoding="utf-8")
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s", handlers=[handler])
    logging.captureWarnings(True)
    logging.info("%s on %s threads", rule, os.environ["OMP_NUM_THREADS"])
    progress.report_to(store.work / "progress" / key_of(output))
    job = job_of(store, output)
    # Collecting garbage while the libraries load finds none, and takes a fifth of that time.
    gc.disable()
    step = importlib.import_module(f"screenmr.steps.{rule}")
    gc.freeze()
    gc.enable()
    with atomic(out, tag=key_of(output)) as scratch:
        require_unchanged(job.files)
        try:
            step.run(job.request, store, scratch)
        finally:
            # Afterwards, so that damage is caught whenever it came, and also where it made the step fail.
            # Publishing checks its own, before it commits.
            for need in job.needs if rule != "publish_results" else []:
                store.verified(need)
        if rule != "publish_results":
            require_unchanged(job.files)
        store.seal(output, scratch, job.needs)
    sync(out.parent)
    logging.info("Done. Peak memory: %d MB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)


if __name__ == "__main__":
    code = main()
    # Everything is written by now, and unloading the numerical libraries would take longer than some jobs.
    logging.shutdown()
    sys.stderr.flush()
    os._exit(code)
