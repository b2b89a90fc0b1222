import pytest

from tests.report.scans import Built


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    return Built(tmp_path_factory.mktemp("default"))


@pytest.fixture(scope="session")
def extended(tmp_path_factory):
    """A scan with every option for real cohorts turned on."""
    mismatch = {"pairs": 40, "dispersion": 3.5, "p": 1e-12, "overdispersed": True}
    return Built(
        tmp_path_factory.mktemp("extended"),
        binary_model="logistic",
        cluster="FID",
        estimator="ivw",
        external_samples="others.txt",
        screen={"correction": "bonferroni"},
        test={"alpha": 0.1, "gamma0": 0.05},
        mismatch={"between_study_sd": "estimate"},
        mismatch_summary=mismatch | {"between_study_sd": 0.02, "between_study_sd_used": 0.02},
        manifest={
            "alerts": ["The external slopes differ from ours."],
            "covariates": ["age", "centre=north", "centre=south"],
            "previous": {"scan": "before", "finished": "2025-12-01T00:00:00Z"},
        },
    )
