"""The demo's traits. The names are familiar; every effect is invented.

Screening misleads most where instruments explain much of an exposure and the phenome is mostly unrelated
to it: for an unconfounded null pair, rho^2 is the variance explained. So five exposures are biomarkers
under strong genetic control, and most outcomes are imaging measures that nothing here affects.

Some of those measures share a confounder with body mass index, whose variants also act on them directly, up
as often as down. That balanced pleiotropy misleads the tests of `preset: paper`.
"""

import re
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Trait:
    """`causes` and `confounders` are in SDs. A trait with a `prevalence` is binary; its are in log odds."""

    label: str
    category: str
    unit: str | None = None
    mean: float = 0.0
    sd: float = 1.0
    n_variants: int = 0
    variance_explained: float = 0.0
    causes: dict[str, float] = field(default_factory=dict)
    confounders: dict[str, float] = field(default_factory=dict)
    prevalence: float | None = None
    missing: float = 0.03
    pleiotropy: str | None = None  # the exposure whose variants also act on it directly


CONFOUNDERS = ("lifestyle", "inflammation")
# The SD of a variant's direct effect, in SDs of both. With 5,000 people, I2 is about 70%.
DIRECT_EFFECT_SD = 0.024

EXPOSURES = {
    "ace_activity": Trait("ACE activity", "Blood", "U/L", 45, 9, 4, 0.55),
    "bilirubin": Trait("Total bilirubin", "Blood", "umol/L", 11, 2.2, 1, 0.45),
    "bmi": Trait("Body mass index", "Body", "kg/m2", 27, 3.6, 40, 0.08, confounders={"lifestyle": 0.6}),
    "factor_vii": Trait("Factor VII activity", "Blood", "%", 105, 18, 6, 0.55),
    "il6_receptor": Trait("Soluble IL-6 receptor", "Blood", "ng/mL", 40, 8, 3, 0.65),
    "ldl": Trait("LDL cholesterol", "Blood", "mmol/L", 3.6, 0.7, 25, 0.15, confounders={"lifestyle": 0.4}),
    "lipoprotein_a": Trait("Lipoprotein(a)", "Blood", "nmol/L", 60, 12, 10, 0.7),
    "urate": Trait("Urate", "Blood", "umol/L", 310, 60, 12, 0.1, confounders={"inflammation": 0.6}),
}

# name: label, category, unit, mean, SD, causes, confounders
_MEASURES: dict[str, tuple[str, str, str, float, float, dict[str, float], dict[str, float]]] = {
    "albumin": ("Albumin", "Blood", "g/L", 45, 2.6, {}, {"inflammation": -0.4}),
    "alt": ("Alanine aminotransferase", "Blood", "U/L", 25, 5, {"bmi": 0.3, "bilirubin": 0.1}, {}),
    "apob": ("Apolipoprotein B", "Blood", "g/L", 1, 0.2, {"ldl": 0.7, "lipoprotein_a": 0.15}, {}),
    "crp": ("C-reactive protein", "Blood", "log mg/L", 0.3, 1, {"bmi": 0.3, "il6_receptor": -0.15}, {}),
    "d_dimer": ("D-dimer", "Blood", "ng/mL", 300, 60, {"factor_vii": 0.15, "lipoprotein_a": 0.1}, {}),
    "fibrinogen": ("Fibrinogen", "Blood", "g/L", 3, 0.5, {"il6_receptor": -0.12}, {"inflammation": 0.4}),
    "haemoglobin": ("Haemoglobin", "Blood", "g/dL", 14, 1.2, {"il6_receptor": 0.1, "ace_activity": 0.1}, {}),
    "hba1c": ("HbA1c", "Blood", "mmol/mol", 36, 5, {"bmi": 0.25}, {"lifestyle": 0.2}),
    "potassium": ("Potassium", "Blood", "mmol/L", 4.3, 0.35, {"ace_activity": -0.15}, {}),
    "prothrombin_time": ("Prothrombin time", "Blood", "s", 12, 0.9, {"factor_vii": -0.4}, {}),
    "vitamin_d": ("Vitamin D", "Blood", "nmol/L", 55, 11, {}, {"lifestyle": -0.45}),
    "aortic_velocity": ("Aortic jet velocity", "Heart", "m/s", 1.3, 0.2, {"lipoprotein_a": 0.15}, {}),
    "carotid_imt": ("Carotid wall thickness", "Heart", "um", 680, 90, {"ldl": 0.25, "bilirubin": -0.1}, {}),
    "diastolic_bp": ("Diastolic pressure", "Heart", "mmHg", 82, 9, {"ace_activity": 0.15, "bmi": 0.25}, {}),
    "pulse_rate": ("Pulse rate", "Heart", "per minute", 69, 10, {}, {"lifestyle": 0.3}),
    "systolic_bp": ("Systolic pressure", "Heart", "mmHg", 136, 16, {"ace_activity": 0.2, "bmi": 0.25}, {}),
    "egfr": ("Glomerular filtration", "Body", "mL/min", 91, 12, {}, {"inflammation": -0.35}),
    "fev1": ("Forced expiratory volume", "Body", "L", 3, 0.5, {}, {"lifestyle": -0.3}),
    "grip_strength": ("Grip strength", "Body", "kg", 33, 6, {}, {"inflammation": -0.25}),
    "waist": ("Waist circumference", "Body", "cm", 90, 11, {"bmi": 0.7}, {"lifestyle": 0.15}),
}

_HISTORY: dict[str, tuple[str, float, dict[str, float], dict[str, float]]] = {
    "coronary_disease": ("Coronary disease", 0.12, {"ldl": 0.6, "lipoprotein_a": 0.35}, {"lifestyle": 0.3}),
    "gallstones": ("Gallstones", 0.08, {"bilirubin": 0.45}, {"lifestyle": 0.4}),
    "gout": ("Gout", 0.06, {"urate": 1.0}, {}),
}

_CORTEX = (
    "caudal_cingulate caudal_middle_frontal cuneus entorhinal frontal_pole fusiform inferior_parietal "
    "inferior_temporal insula isthmus_cingulate lateral_occipital lateral_orbitofrontal lingual "
    "medial_orbitofrontal middle_temporal paracentral parahippocampal pars_opercularis pars_orbitalis "
    "pars_triangularis pericalcarine postcentral posterior_cingulate precentral precuneus rostral_cingulate "
    "rostral_middle_frontal superior_frontal superior_parietal superior_temporal supramarginal temporal_pole "
    "transverse_temporal"
)

OUTCOMES = {
    **{
        name: Trait(label, category, unit, mean, sd, causes=causes, confounders=confounders)
        for name, (label, category, unit, mean, sd, causes, confounders) in _MEASURES.items()
    },
    **{
        name: Trait(label, "Medical history", causes=causes, confounders=confounders, prevalence=prevalence)
        for name, (label, prevalence, causes, confounders) in _HISTORY.items()
    },
    "dark_hair": Trait("Dark hair", "Body", prevalence=0.4),  # the negative control
    **{
        f"{side}_{region}_{measure}": Trait(
            f"{side} {region} {measure}".replace("_", " ").capitalize(),
            "Brain",
            unit,
            mean,
            sd,
            missing=0.2,
            confounders={"lifestyle": -0.12} if pleiotropic else {},
            pleiotropy="bmi" if pleiotropic else None,
        )
        for region in _CORTEX.split()
        for side in ("left", "right")
        for measure, unit, mean, sd in (("thickness", "mm", 2.6, 0.15), ("area", "cm2", 25, 3))
        for pleiotropic in [measure == "area" and re.search("frontal|pars|cingulate", region)]
    },
}

TRAITS = EXPOSURES | OUTCOMES
