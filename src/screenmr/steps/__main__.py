"""Run one job of the workflow: python -m screenmr.steps REQUEST OUT --log LOG --threads N."""

import argparse
import importlib
import logging
import os
import resource
import sys
from pathlib import Path
from typing import Any

from screenmr.errors import InputError
from screenmr.pipeline.jobs import STEPS, key_of
from screenmr.progress import PROGRESS
from screenmr.store import Store, atomic

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("request", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("--threads", default="1")
    args = parser.parse_args()
    # The libraries read these as they load, which is why the step is imported late.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, args.threads))
    store, key = Store(args.request.parents[1]), key_of(args.request)
    step = args.out.parent.name
    try:
        _run(store, key, args.out, args.log)
    except InputError as error:
        message = str(error)
    except (OSError, MemoryError) as error:
        message = f"{step} stopped: {str(error) or 'out of memory'}. Mend that and run again."
    except Exception as error:
        logging.getLogger("screenmr").info("The step failed", exc_info=True)
        message = f"{step} failed: {type(error).__name__}: {error}. The details are in {args.log}."
    else:
        return 0
    logging.getLogger("screenmr").info("%s", message)
    try:
        # The run prints this as its last words, also when the job ran on another machine.
        (store.work / "errors" / key).write_text(message, encoding="utf-8")
    except OSError:
        print(f"Error: {message}", file=sys.stderr)
    return 1


def _run(store: Store, key: str, out: Path, log: Path) -> None:
    request = store.json(f"{key}.json") | {"key": key}
    if request["step"] != "publish_results":
        os.umask(0o077)
    terminal = logging.StreamHandler()
    terminal.addFilter(lambda record: record.levelno == PROGRESS)
    logging.raiseExceptions = False
    logging.basicConfig(
        level=logging.INFO,
        format="%(asctime)s %(message)s",
        handlers=[terminal, logging.FileHandler(log, mode="w", encoding="utf-8")],
    )
    logging.info("%s on %s threads", request["step"], os.environ["OMP_NUM_THREADS"])
    with atomic(out, tag=key) as scratch:
        _require_unchanged(request)
        importlib.import_module(STEPS[request["step"]].module).run(request, store, scratch)
        _require_unchanged(request)
    logging.info("Done. Peak memory: %d MB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)


def _require_unchanged(request: dict[str, Any]) -> None:
    for path, (size, modified, changed, _) in request.get("files", {}).items():
        now = Path(path).stat()
        if (now.st_size, now.st_mtime_ns, now.st_ctime_ns) != (size, modified, changed):
            raise InputError(f"{path} changed while the scan was running. Run again once it is complete.")


if __name__ == "__main__":
    code = main()
    # Everything is written by now, and unloading the numerical libraries would take longer than some jobs.
    logging.shutdown()
    sys.stderr.flush()
    os._exit(code)
