"""Know the exports of protein assays that are not plain tables, and say how their makers convert them."""

import re

from screenmr.errors import InputError
from screenmr.io.tables.layout import column_key

ADAT_SECTIONS = {"^header", "^col_data", "^row_data", "^table_begin"}
FROM_ADAT = (
    "import somadata; a = somadata.read_adat('FILE').pick_on_meta(0, 'SampleType', ['Sample']); "
    "a.pick_meta(0, ['SampleId']).to_csv('proteins.csv', header=list(a.columns.get_level_values('SeqId')))"
)


def refuse_assay_export(lines: list[str], path: str) -> None:
    """Both describe each protein in several rows above the samples, so that no one line is the header."""
    starts = {column_key(re.split("[\t,;]", line[:50])[0].strip('"')) for line in lines}
    if starts & ADAT_SECTIONS:
        raise InputError(
            f"{path} is a SomaScan .adat file. Convert it to a table of SampleId and the proteins, without "
            "the calibrator, buffer and QC wells, by SomaLogic's SomaDataIO in R or their somadata in "
            f"Python: {FROM_ADAT}"
        )
    if "assay" in starts and len(starts & {"panel", "olinkid", "olink_id", "uniprot_id"}) > 1:
        raise InputError(
            f"{path} is in Olink's wide layout, with rows for Panel, Assay and OlinkID above the samples. "
            "Export the long one from Olink's software, with columns SampleID, Assay and NPX, or convert "
            "this one in R: write.csv(OlinkAnalyze::read_NPX('FILE'), 'npx.csv')"
        )
