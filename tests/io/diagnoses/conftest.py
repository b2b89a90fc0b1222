import numpy as np
import pytest

from screenmr.config import resolve_config
from screenmr.io.sources import diagnosis_sources
from screenmr.steps.ingest_diagnoses import DiagnosisIngest
from screenmr.store import Store
from screenmr.trait_store import load_times, load_values
from tests.io.helpers import HEADER, write


class Clinic:
    """People 1 to 4 unless told otherwise, with a sex and a start of follow-up in p.csv."""

    def __init__(self):
        self.store, self.ids = Store("work").create(), ["1", "2", "3", "4"]
        write("p.csv", "eid,sex,start,died\n" + "".join(f"{i},{i % 2},2010-01-01,\n" for i in range(1, 5)))
        write("i.tsv", f"{HEADER}\nx\trs0\tA\tG\t0.5\n")

    def run(self, records=None, *, external=None, config=None, **diagnoses):
        """`records` is the text of d.csv. Other keywords are keys of `diagnoses`."""
        keys = {"genotypes": "g", "phenotypes": "p.csv", "instruments": "i.tsv"} | (config or {})
        if records is not None:
            diagnoses = {"files": write("d.csv", records)} | diagnoses
        if diagnoses:
            keys["diagnoses"] = diagnoses
        settings = diagnosis_sources(resolve_config({"min_cases": 1} | keys)).settings
        samples = [self.store.put(ids) if ids else None for ids in (self.ids, external)]
        self.found = DiagnosisIngest(settings, self.store).catalogue(*samples)
        self.warnings, self.notes = "\n".join(self.found.warnings), "\n".join(self.found.notes)
        return self.found

    def incident(self, records=None, *, follow_up=None, config=None, **diagnoses):
        follow_up = {"start": "start", "death": "died", "end": "2020-01-01"} | (follow_up or {})
        config = {"follow_up": follow_up} | (config or {})
        return self.run(records, config=config, **{"timing": "incident", "min_count": 1} | diagnoses)

    def status(self, name, field="values"):
        """A letter a person: 1 for a case, 0 for a control, and a dot for neither."""
        values = load_values(self.store, getattr(self.found.traits[name], field))
        return "".join("." if np.isnan(value) else str(int(value)) for value in values)

    def statuses(self):
        return {name.split("_", 1)[1]: self.status(name) for name in self.found.traits}

    def times(self, name, field="values"):
        return load_times(self.store, getattr(self.found.traits[name], field))

    @property
    def doubts(self):
        """The warnings, without that about people who have no record."""
        return "\n".join(text for text in self.found.warnings if "no diagnosis record at all" not in text)

    def people(self, header, *rows):
        """Write p.csv anew, with a person for each row."""
        self.ids = [str(i + 1) for i in range(len(rows))]
        write("p.csv", f"eid,{header}\n" + "".join(f"{i + 1},{row}\n" for i, row in enumerate(rows)))


@pytest.fixture
def clinic(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Clinic()
