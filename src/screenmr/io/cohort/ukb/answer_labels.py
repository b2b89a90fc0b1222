"""What UK Biobank's answers mean, whether an export gives their codes or their labels."""

import re
from collections.abc import Mapping

NEGATIVE_CODES = {-1, -2, -3, -4, -5, -6, -7, -10, -11, -13, -17, -21, -23, -27, -121, -313, -818}
NO_ANSWER = re.compile(
    r"(i )?(do not|don.?t) (know|remember)|(i )?prefer(red)? not to (answer|say)|refused|declined|no answer"
    r"|not (sure|known|applicable|answered|asked)|unsure|unknown|(\w+ )?uncertain( or |/)unknown"
)
# Beside these a measurement has no value, though among categories they may be real ones.
NOT_MEASURED = re.compile(r".*\b(not|cannot|unable|abandon\w*|skipped|unknown|uncertain|invalid)\b.*")
BELOW_ONE = re.compile(r"less than (an?|one|once|1)\b(?![.,]\d).*")
FRACTIONS = {"half": 0.5, "quarter": 0.25}
# "6+", "4 or more", and the labelled end of a scale, "10 (completely)".
NUMBERED = re.compile(r"(\d+)(\+| or more| ?[-:=(] ?[^\W\d][^\d]*)?")
COUNTING = re.compile(r"\d|\b(one|two|three|four|five|six|seven|eight|nine|ten|once|twice|more|less)\b")
# Words that place an answer on a scale of amount, frequency or degree.
SCALE = re.compile(
    r"^no( \w+)?$|\b(none|never|rarely|seldom|occasion\w*|sometimes|often|usually|always|daily|weekly|monthly"
    r"|days?|time|previous|current|not at all|little|bit|slight\w*|mild\w*|moderate\w*|severe\w*|somewhat"
    r"|fairly|quite|very|extremely|definitely|lot|poor|fair|good|excellent|slow|steady|brisk|low|medium|high"
    r"|average|same|agree|disagree|hot|warm)\b|" + COUNTING.pattern
)
# The middle of a scale is sometimes coded last, and an answer that begins with "yes" anywhere.
OUT_OF_ORDER = re.compile(r"^(yes|other|do not|i did)|\babout (the same|average|your)")


def number_in(label: str) -> float | None:
    found = NUMBERED.fullmatch(label)
    return float(found[1]) if found else FRACTIONS.get(label)


def is_scale(labels: Mapping[float, str]) -> bool:
    """Whether real answers, in lower case, are steps in the order of their codes. No dictionary says so."""
    codes = sorted(labels)
    if len(codes) < 3 or codes != [codes[0] + step for step in range(len(codes))]:
        return False
    ordered = [labels[code] for code in codes]
    middle = ordered[len(codes) // 2]
    return all(
        SCALE.search(label) and (label == middle or not OUT_OF_ORDER.search(label)) for label in ordered
    ) and not middle.startswith("yes")
