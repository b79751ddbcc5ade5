"""The methods paragraph of a DIF screen."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from fastmh.dif.analysis.measures import DELTA_PER_LOGIT
from fastmh.dif.run import WEIGHTS
from fastmh.dif.scoring.table import KEY
from fastmh.dif.settings import USUAL_FAY, as_floats
from fastmh.report.citations import Prose, series
from fastmh.report.methods import ColumnNames, sign_off, unrecorded
from fastmh.report.run import Run
from fastmh.words import counted

_MISSING = {
    "exclude": "A missing response left the person out of that item",
    "wrong": "A missing response was scored as wrong",
    "listwise": "People with a missing response were left out",
}
_REPLICATION = {
    "jk1": "the delete-one jackknife",
    "jk2": "the paired jackknife",
    "brr": "balanced repeated replication",
}
_MOST_KEYS = 500


def of_screen(run: Run, columns: ColumnNames, binary: bool, polytomous: bool) -> Prose:
    prose, options = Prose(), run.options
    if run.command != "dif":
        prose.say(unrecorded(run))
        prose.say("The bands are drawn at the default cuts.")
        return prose
    variables = zip(run.listed("group"), run.listed("reference"), strict=False)
    compared = [f"each focal group of {x} with the reference group {y}" for x, y in variables]
    prose.say(
        "Items were screened for differential item functioning by the Mantel-Haenszel procedure "
        f"{prose.cite('Mantel and Haenszel 1959', 'Holland and Thayer 1988')}, comparing "
        f"{series(compared, len(compared))}."
    )
    _scoring(prose, run)
    _omissions(prose, run)
    prose.say(f"People were matched on {_matching(run)}.")
    _purification(prose, options)
    _weighting(prose, run)
    if binary:
        _binary(prose, options)
    if polytomous:
        _polytomous(prose, options)
    if "breslow_day_p" in columns:
        cited = prose.cite("Breslow and Day 1980")
        prose.say(f"Non-uniform DIF was tested by Breslow and Day's χ² and trend test {cited}.")
    if "general_p" in columns:
        cited = prose.cite("Landis et al. 1978")
        prose.say(f"All groups were also compared at once, by the generalized test {cited}.")
    if "posterior_delta" in columns:
        prose.say("Deltas were also shrunk by empirical Bayes, under a normal prior.")
    sign_off(prose, run)
    return prose


def _scoring(prose: Prose, run: Run) -> None:
    options = run.options
    if key := list(run.account.topics.get(KEY, ())):
        prose.say(f"Answers were scored 1 or 0 by the key: {series(key, _MOST_KEYS)}.")
    elif options["key"]:
        prose.say(f"Answers were scored 1 or 0 by the key {options['key']}.")
    else:
        prose.say("The responses were taken as scores, with no key.")
    if options.get("recode"):
        prose.say(f"Values were recoded by {'; '.join(run.listed('recode'))}.")
    if options["min_score"]:
        prose.say(f"Scores were counted from {options['min_score']}.")
    if options.get("score_step"):
        prose.say(f"Scores were rounded to multiples of {options['score_step']:g}.")
    if options.get("binary"):
        prose.say(
            f"Items of two scores among {series(run.listed('binary'))} were classed as binary, and "
            "kept their points in the total."
        )


def _omissions(prose: Prose, run: Run) -> None:
    options, wrong = run.options, run.listed("wrong_codes")
    kinds = ["empty cells", *(f"the code {code}" for code in run.listed("missing_codes"))]
    if any(name.lower().endswith((".sav", ".dta", ".sas7bdat")) for name in run.inputs):
        kinds.append(f"{'other ' if wrong else ''}codes that the file declares missing")
    if wrong:
        prose.say(
            f"Omitted answers were treated by their codes: {series(wrong, 20)} scored as wrong, "
            f"and {series(kinds, 20)} counted as missing."
        )
    else:
        prose.say(f"Omitted answers ({series(kinds, 20)}) counted as missing.")
    adds_nothing = options["missing"] == "exclude" and not options["match"]
    ending = ", and added 0 to their matching score." if adds_nothing else "."
    prose.say(_MISSING[options["missing"]] + ending)


def _weighting(prose: Prose, run: Run) -> None:
    options = run.options
    if not options["weights"]:
        return
    weighted = f"People were weighted by {options['weights']}"
    if not options.get("replicate_weights"):
        prose.say(f"{weighted}; standard errors do not allow for the sampling design.")
        return
    fay = f"Fay's balanced repeated replication with a factor of {options.get('fay', USUAL_FAY):g}"
    method = _REPLICATION.get(options.get("replicate_method", ""), fay)
    if options.get("replicate_scale"):
        method = f"their squared deviations times {options['replicate_scale']}"
    count = run.account.topics.get(WEIGHTS, {}).get("replicates") or "the"
    prose.say(f"{weighted}. Standard errors are from {count} replicate weights, by {method}.")


def _matching(run: Run) -> str:
    options = run.options
    if options["match"]:
        matched = str(options["match"])
    else:
        items = (
            f"the anchors {series(run.listed('anchors'))}" if options["anchors"] else "all items"
        )
        studied = "without" if options["rest_score"] else "with"
        matched = f"their total score on {items}, {studied} the studied item"
        matched += f", within each {options['booklet']}" if options["booklet"] else ""
    if options["bins"]:
        return f"{matched}, in {options['bins']} bins of about equal size"
    if options["bin_width"]:
        return f"{matched}, in bins {options['bin_width']:g} wide"
    if options["bin_edges"]:
        return f"{matched}, in bins with the upper limits {options['bin_edges']}"
    return matched


def _purification(prose: Prose, options: Mapping[str, Any]) -> None:
    if options["purify"] == "two-stage":
        prose.say(
            "Items of class C or CC were removed from that score once, and all were retested."
        )
    elif options["purify"] == "iterative":
        most = counted(options["max_reruns"], "rerun")
        prose.say(
            f"Items with p < {options['alpha']:g} were removed from that score and all were "
            f"retested, until they stayed the same or for at most {most}."
        )
    elif not options["match"]:
        prose.say("The score was not purified.")


def _significant(prose: Prose, options: Mapping[str, Any]) -> str:
    works = {"holm": "Holm 1979", "bh": "Benjamini and Hochberg 1995"}
    kind = f"an adjusted p {prose.cite(works[options['adjust']])}" if options["adjust"] else "p"
    return f"{kind} below {options['alpha']:g}"


def _binary(prose: Prose, options: Mapping[str, Any]) -> None:
    test = f"χ² {'with' if options['correction'] else 'without'} a continuity correction"
    if options.get("replicate_weights"):
        test = "Wald test of the log odds ratio"
    if options["exact"]:
        test = f"exact test {prose.cite('Birch 1964')}"
    prose.say(
        f"For binary items, p is from the {test}, and delta is −{DELTA_PER_LOGIT} times the log "
        f"odds ratio. The standardized difference {prose.cite('Dorans and Kulick 1986')} has the "
        f"{options['std_weights']} group's weights."
    )
    low, high = as_floats("delta_cuts", options["delta_cuts"])
    if options["classes"] == "size":
        prose.say(f"Classes follow size alone: B from |delta| = {low:g}, and C from {high:g}.")
        return
    prose.say(
        f"By the rule of ETS {prose.cite('Zwick 2012')}, class B needs |delta| ≥ {low:g} and "
        f"{_significant(prose, options)}; C also needs |delta| ≥ {high:g}, and significantly above "
        f"{low:g}."
    )


def _polytomous(prose: Prose, options: Mapping[str, Any]) -> None:
    low, high = as_floats("effect_cuts", options["effect_cuts"])
    needs = "" if options["classes"] == "size" else f", both with {_significant(prose, options)}"
    if options.get("replicate_weights"):
        test = "the Wald test of their standardized mean difference"
    else:
        test = f"Mantel's χ² {prose.cite('Mantel 1963')}"
    prose.say(
        f"Polytomous items were tested by {test}, with a "
        f"cumulative odds ratio {prose.cite('Liu and Agresti 1996')}. Their effect size is the "
        f"standardized mean difference over the {options['sd']} SD: class BB above {low:g} and CC "
        f"above {high:g}{needs}."
    )
