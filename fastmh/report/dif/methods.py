"""The methods paragraph of a DIF screen."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from fastmh.dif.analysis.measures import DELTA_PER_LOGIT
from fastmh.dif.settings import as_floats
from fastmh.report.citations import Prose, counted, series
from fastmh.report.methods import ColumnNames, sign_off, unrecorded
from fastmh.report.run import Run

_MISSING = {
    "exclude": "A missing response left the person out of that item.",
    "wrong": "A missing response was scored as wrong.",
    "listwise": "People with a missing response were left out.",
}


def of_screen(run: Run, columns: ColumnNames, binary: bool, polytomous: bool) -> Prose:
    prose, options = Prose(), run.options
    if run.command != "dif":
        prose.say(unrecorded(run))
        prose.say("The bands are drawn at the default cuts.")
        return prose
    prose.say(
        "Items were screened for differential item functioning by the Mantel-Haenszel procedure "
        f"{prose.cite('Mantel and Haenszel 1959', 'Holland and Thayer 1988')}, comparing each "
        f"focal group of {options['group']} with the reference group {options['reference']}."
    )
    prose.say(f"People were matched on {_matching(run)}.")
    _purification(prose, options)
    prose.say(_MISSING[options["missing"]])
    if options["weights"]:
        prose.say(
            f"People were weighted by {options['weights']}; standard errors do not allow for the "
            "sampling design."
        )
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
        matched += f", within each {options['booklet']}" * bool(options["booklet"])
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
    prose.say(
        f"Polytomous items were tested by Mantel's χ² {prose.cite('Mantel 1963')}, with a "
        f"cumulative odds ratio {prose.cite('Liu and Agresti 1996')}. Their effect size is the "
        f"standardized mean difference over the {options['sd']} SD: class BB above {low:g} and CC "
        f"above {high:g}{needs}."
    )
