"""One plain verdict on a result: quote it, quote it with this caution, or do not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from bltomo.warning_codes import code_of

# Both tables are by a warning's code, with the gravest first.
_OBJECTIONS = {
    "units": "a figure in the input may be in the wrong unit",
    "views-disagree": "the images disagree with each other",
    "injection": "the injection seems to have failed",
    "region": "the light seems to come from outside the permissible region",
    "unexplained": "the sources do not explain the light well",
}
_CAUTIONS = {
    "simulated": "it is simulated, and says nothing about a real animal",
    "exposure": "its powers are only as right as the exposure times, which are in doubt",
    "pose": "the subject may not lie where the anatomy was placed",
    "views-disagree": "its images disagree, perhaps because the fitted skin is not the animal's",
    "sources-in-doubt": "the number or the kind of its sources is in doubt",
    "not-converged": "the fit did not settle, so its figures are approximate",
    "decay": "the light may have changed during the scan",
    "coverage": "the light does not fix every source well, so give the error bars",
}
_HARMLESS = {"unused-key", "live", "fault", "replaced"}


@dataclass(frozen=True)
class Verdict:
    advice: Literal["quote", "caution", "do-not-quote"]
    sentence: str


def verdict_on(
    warnings: Sequence[str], settings: Mapping[str, Any], explains_the_light: bool
) -> Verdict:
    """It needs only what `result.json` holds, so results of earlier releases have one too."""
    codes = {*map(code_of, warnings)} - _HARMLESS
    codes |= set() if explains_the_light else {"unexplained"}
    # A skin that was fitted to outlines alone is often enough to make sound views disagree.
    grave = codes - {"views-disagree"} if _has_a_fitted_skin(settings["subject"]) else codes
    if cause := next((text for code, text in _OBJECTIONS.items() if code in grave), None):
        return Verdict("do-not-quote", f"Do not quote this result until you know why {cause}.")
    cautions = [text for code, text in _CAUTIONS.items() if code in codes]
    if settings["reconstruction"]["method"] != "sources":
        cautions.append("its method gives no error bars")
    if {"atlas", "ct"} & settings["subject"].keys():
        cautions.append("its soft organs come from an atlas, so the errors may exceed the bars")
    if "stand-in" in codes:
        cautions.append("some optics were assumed, so a power in those tissues is less certain")
    if codes:
        cautions.append("a warning may affect its figures, so read that first")
    if cautions:
        return Verdict("caution", f"Quote this result with this caution: {cautions[0]}.")
    return Verdict("quote", "Quote this result with its error bars. No check found a fault in it.")


def _has_a_fitted_skin(subject: Mapping[str, Any]) -> bool:
    return "atlas" in subject and "ct" not in subject
