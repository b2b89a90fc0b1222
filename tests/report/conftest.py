import pytest

from tests.report.designs import protein_config, replication_config
from tests.report.scans import Built, disease_config


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    return Built(tmp_path_factory.mktemp("default"))


@pytest.fixture(scope="session")
def diseased(tmp_path_factory):
    return Built(tmp_path_factory.mktemp("diseased"), disease_config)


@pytest.fixture(scope="session")
def protein(tmp_path_factory):
    return Built(tmp_path_factory.mktemp("protein"), protein_config)


@pytest.fixture(scope="session")
def replication(tmp_path_factory):
    return Built(tmp_path_factory.mktemp("replication"), replication_config)


@pytest.fixture(scope="session")
def extended(tmp_path_factory):
    """A scan with every option of the paper's preset turned on."""
    scan = Built(
        tmp_path_factory.mktemp("extended"),
        binary_model="logistic",
        cluster="family",
        estimator="ivw",
        screen={"correction": "bonferroni"},
        test={"alpha": 0.1, "gamma0": 0.05},
        mismatch={"between_study_sd": "estimate"},
    )
    (scan.results / "changes.tsv").write_text(
        "change\texposure\toutcome\tinput\nnewly_significant\tbmi\tsbp\tNA\n"
    )

    def edit(manifest):
        manifest["config"]["external_samples"] = "others.txt"
        manifest["summary"]["mismatch"] |= {"pairs": 40, "overdispersed": True, "between_study_sd_used": 0.02}
        manifest |= {
            "alerts": ["The external slopes differ from ours."],
            "warnings": ["The case level of 'disease' was guessed.", *(f"Doubt {i}." for i in range(7))],
            "covariates": ["age", "centre=north", "centre=south"],
            "previous": {"scan": "before", "finished": "2025-12-01T00:00:00Z"},
        }

    return scan.altered(tmp_path_factory.mktemp("altered"), manifest=edit)
