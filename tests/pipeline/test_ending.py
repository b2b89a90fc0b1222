from pathlib import Path

import pytest

from screenmr.pipeline import ending
from screenmr.pipeline.ending import Run, end_run
from screenmr.pipeline.limits import Limits
from tests.pipeline.in_process import run_jobs
from tests.workflow.study import snapshot

READING = ["ingest_phenotypes", "read_instruments", "ingest_genotypes", "plan_blocks"]


def holds(person):
    return any(person.encode() in content for content in snapshot(Path("results.work")).values())


@pytest.fixture
def withdrawn(study):
    """The config of a published scan, after which a run that was stopped read a withdrawn person."""
    Path("gone.txt").write_text("person0007\n")
    config = study.config | {"remove": "gone.txt"}
    run_jobs(config)
    assert end_run()
    run_jobs(study.config, Limits(until={"ingest_phenotypes"}))
    assert end_run() and holds("person0007")
    return config


def test_a_complete_run_with_nothing_to_publish_clears_what_it_did_not_use(withdrawn):
    for _ in range(2):
        assert run_jobs(withdrawn) == []
        assert end_run()
        assert not holds("person0007") and holds("person0008")


def test_a_run_that_lost_its_lock_deletes_nothing_and_fails(withdrawn, capsys):
    run_jobs(withdrawn)
    Run.current.claim.locks[-1].path.unlink()
    assert not end_run()
    assert holds("person0007")
    assert "Another run took over results.work" in capsys.readouterr().err


def test_damage_that_stops_the_clearing_starts_the_run_again(withdrawn, monkeypatch):
    started = []
    monkeypatch.setattr(ending, "start_again", lambda: started.append(True))
    run_jobs(withdrawn)
    for seal in Path("results.work/seals").iterdir():
        seal.unlink()
    assert not end_run()
    assert started


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        (Limits(omit={"ingest_phenotypes"}), []),
        (Limits(omit={"ingest_genotypes"}), READING[:2]),
        (Limits(omit={"estimate_pairs"}), [*READING, "screen_pairs", "assess_instruments"]),
        (Limits(omit={"assess_instruments"}), [*READING, "screen_pairs", "estimate_pairs", "join_external"]),
        (Limits(until={"test_pairs"}, omit={"plan_blocks"}), READING[:3]),
        (Limits(until={"fit_nulls"}), READING),
    ],
)
def test_a_run_stops_as_asked_and_publishes_nothing(study, capsys, limits, expected):
    assert run_jobs(study.config, limits) == expected
    assert end_run()
    assert "Stopped as asked" in capsys.readouterr().out
    assert not study.results.exists()


@pytest.mark.parametrize("limits", [Limits(omit={"write_report"}), Limits(until={"publish_results"})])
def test_limits_that_leave_the_whole_scan_end_as_it_does(study, capsys, limits):
    assert run_jobs(study.config, limits)[-1] == "publish_results"
    assert end_run()
    assert "6 of 6 pairs estimated" in capsys.readouterr().out
