"""Rounds of random faults. After each, one more run must give a clean run's tables, and spare the user's.

The long form: python -m tests.workflow.fault_rounds SCRATCH_FOLDER ROUNDS [SEED]
"""

import contextlib
import itertools
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

from screenmr.files import file_sha256
from tests.workflow.study import TABLES, Study

MINE = {"notes.txt": "a", "report/figure.svg": "b", "history/mine/table.tsv": "c"}
FAULTS = ("kill", "damage", "damage while running", "edit while running")
STATES = list(itertools.product((0, 1), repeat=2))


class Rounds:
    def __init__(self, folder, seed):
        self.random = random.Random(seed)
        self.study = Study(folder / "study", n=300, remove="withdrawn.txt", report={"pages": "top", "top": 2})
        self.clean, self.state = {}, STATES[0]
        self.enter(self.state)
        self.study.run(report=True)
        self.clean[self.state] = self.study.tables()
        for name, text in MINE.items():
            (self.study.results / name).parent.mkdir(parents=True, exist_ok=True)
            (self.study.results / name).write_text(text)

    def enter(self, state):
        """Set the inputs: one of two lists of withdrawals, and one of two external tables."""
        self.state, study = state, self.study
        listed, text = study.folder / "withdrawn.txt", "\n".join(study.ids[state[0] : state[0] + 5])
        if not listed.exists() or listed.read_text() != text:
            listed.write_text(text)
        study.external = study.external.with_columns(beta=0.45 + state[1] / 100)
        study.save()

    def expected(self):
        if self.state not in self.clean:
            self.study.run("--config", "output=clean")
            self.clean[self.state] = {
                name: (self.study.folder / "clean" / name).read_bytes() for name in TABLES
            }
            for name in ("clean", "clean.work"):
                shutil.rmtree(self.study.folder / name)
        return self.clean[self.state]

    def damage(self):
        files = sorted(path for path in (self.study.folder / "results.work").rglob("*") if path.is_file())
        # Logs and timings are most of the files, and nothing reads them.
        read = [path for path in files if not {"logs", "benchmarks"} & set(path.parts)]
        for path in self.random.sample(read, min(self.random.choice([1, 3, 10]), len(read))):
            kind, share = self.random.choice(["delete", "truncate", "zero"]), self.random.random()
            with contextlib.suppress(OSError):
                size = path.stat().st_size
                if kind == "delete":
                    path.unlink()
                    continue
                os.truncate(path, int(size * share))
                if kind == "zero":
                    os.truncate(path, size)

    def play(self, fault):
        """Return how the faulted run ended."""
        study, before, report = self.study, self.state, self.random.random() < 0.4
        self.enter(self.random.choice([state for state in STATES if state != before]))
        if fault == "damage":
            self.damage()
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        command = study.command(report=report)
        with subprocess.Popen(command, cwd=study.folder, start_new_session=True, **pipes) as process:
            # After a random number of jobs have begun, and a random part of a job's time.
            jobs = self.random.randrange((11 if self.state[0] != before[0] else 4) + 4 * report) + 1
            for line in process.stdout if fault != "damage" else ():
                jobs -= line.startswith(("localrule", "localcheckpoint"))
                if not jobs:
                    break
            time.sleep(self.random.uniform(0, 0.4))
            if fault == "kill":
                with contextlib.suppress(ProcessLookupError):
                    self.random.choice([os.killpg, os.kill])(process.pid, signal.SIGKILL)
            elif fault == "damage while running":
                self.damage()
            elif fault == "edit while running":
                self.enter(self.random.choice([state for state in STATES if state != self.state]))
            text = process.stdout.read()
        if fault.startswith("damage") and process.returncode == 0:
            assert study.tables() == self.expected(), text
        if fault == "damage":
            assert process.returncode == 0, text
        else:
            study.run(report=report)
        self.verify(report)
        return {0: "finished", 1: "failed"}.get(process.returncode, "killed")

    def verify(self, report):
        results, manifest = self.study.results, self.study.manifest()
        assert self.study.tables() == self.expected()
        listed = manifest["tables"] | manifest["files"]
        assert "report/index.html" in listed or not report
        assert {name: file_sha256(results / name) for name in listed} == listed
        assert {name: (results / name).read_text() for name in MINE} == MINE
        others = {str(path.relative_to(results)) for path in results.rglob("*") if path.is_file()}
        assert {
            name for name in others - {*listed, *MINE, "manifest.json"} if "history/" not in name
        } == set()


if __name__ == "__main__":
    rounds, counts = Rounds(Path(sys.argv[1]), int([*sys.argv, 0][3])), Counter()
    for i in range(int(sys.argv[2])):
        fault = FAULTS[i % len(FAULTS)]
        counts[fault, rounds.play(fault)] += 1
        print(i + 1, "rounds ended right:", dict(sorted(counts.items())), flush=True)
