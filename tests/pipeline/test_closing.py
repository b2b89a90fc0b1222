from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from msgspec.structs import replace

from screenmr.pipeline.closing import closing_lines
from screenmr.results.summary import summarise
from tests.pipeline.test_combinations import config
from tests.results.limit import answer, null_fit

SUMMARY = summarise(answer(null_fit(np.random.default_rng(0), 5)[0]), alpha=0.05)


def closing(flag=None, warnings=(), **keys):
    summary = replace(SUMMARY, flags={flag: 2} if flag else {})
    manifest = SimpleNamespace(
        summary=summary, config=config(**keys), warnings=list(warnings), alerts=["grave"]
    )
    return "\n".join(closing_lines(manifest, Path("out")))


@pytest.mark.parametrize(
    ("flag", "remedy"),
    [
        ("heterogeneity", {"test": {"pleiotropy": "auto"}}),
        ("weak_instrument", {"test": {"anderson_rubin": True}}),
        ("ivw_bias", {"ivw": "debiased"}),
        ("few_cases", {"binary_model": "saddlepoint"}),
    ],
)
def test_the_preset_is_suggested_only_where_it_would_help(flag, remedy):
    assert "preset: robust" in closing(flag)
    for quiet in (closing(flag, **remedy), closing(flag, preset="robust"), closing("few_clusters")):
        assert "preset" not in quiet


@pytest.mark.parametrize(("count", "shown"), [(13, 13), (40, 12)])
def test_a_dozen_warnings_and_every_alert_are_shown(count, shown):
    text = closing(warnings=["a guess"] * count)
    assert text.count("a guess") == shown
    assert (f"{count - shown} more warnings" in text) == (count > shown)
    assert "WARNING: grave" in text
