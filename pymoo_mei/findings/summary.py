"""An assessment in plain English, for Python, the command line and the report alike."""

import math

from pymoo_mei._text import listed, plural, short
from pymoo_mei.definition.goals import Goal
from pymoo_mei.findings import builds_in_words
from pymoo_mei.findings.assessment import Achievement, Assessment
from pymoo_mei.findings.concessions import Concession
from pymoo_mei.findings.doubts import doubts
from pymoo_mei.findings.entries import FAILED, INCOMPLETE, SET_ASIDE
from pymoo_mei.findings.margins import MANY
from pymoo_mei.findings.sources import OutputAgreement, SourceReport
from pymoo_mei.targeting.rules import STALL

VERDICTS = {
    "reached": "After {}, the target is reached.",
    "out of reach": "After {}, the target looks out of reach.",
    "undecided": "After {}, the target is not reached, and it may still be within reach.",
    None: "After {} without a target, there is no verdict.",
}
WHOLE_FRONT = "the whole front"
MAX_NAMED = 3  # designs that meet the goals but are not allowed, and goals that a design misses
UNUSED = {
    FAILED: "Failed",
    INCOMPLETE: "Incomplete, lacking an output",
    SET_ASIDE: "Set aside, since the design is not allowed",
}


class Text(str):
    """A string that shows as it prints, also at the prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)


def summary(found: Assessment, message: str | None = None) -> Text:
    """The verdict, the design to take, caveats, concessions, advice, any `message` and the warnings."""
    lines = [headline(found)]
    if (best := found.best_entry) is not None:
        where = f" ({best.source})" if best.source else ""
        lines.append(f"{role(found)}{where}: {builds_in_words.design(found, best.design)}")
    lines += [
        *(_achievement(each, found) for each in found.achievements),
        *_against_baseline(found),
        *caveats(found),
        outlook(found),
        "" if found.verdict and not found.planner.settings.strategy.ignores_target else sought(found),
    ]
    lines += [_concession(*each, found) for each in concessions(found)] + [
        f"Advice: {each}" for each in found.advice
    ]
    if found.n_data:
        lines.append(f"From the study's data: {plural(found.n_data, 'evaluation')}.")
    lines += [
        line for each in found.sources for line in (spending(found, each), *map(_agreement, each.outputs))
    ]
    for status, text in UNUSED.items():
        if count := sum(entry.status == status for entry in found.entries):
            lines.append(f"{text}: {plural(count, 'evaluation')}.")
    return Text(
        "\n".join([*filter(None, [*lines, message]), *(f"Warning: {text}" for text in warnings_of(found))])
    )


def headline(found: Assessment) -> str:
    """The verdict in one sentence, with the number of evaluations."""
    n, n_coarse = len(found.entries), len(found.planner.ledger.coarse)
    count = f"{n} full and {plural(n_coarse, 'coarse evaluation')}" if n_coarse else plural(n, "evaluation")
    return VERDICTS[found.verdict].format(count) if n or n_coarse else "Nothing has been evaluated."


def spending(found: Assessment, source: SourceReport) -> str:
    """A sentence on how many results a `source` has, and what they have cost."""
    if not source.is_coarse:
        which = f" of {source.name}" if source.name else ""
        return f"Related results{which}: {source.count}, which only inform the models."
    counts = {"failed": source.n_failed, "came free": source.n_free}
    some = " and ".join(f"{count} {what}" for what, count in counts.items() if count)
    some = f", of which {some}," if some else ""
    return (
        f"Coarse model: {plural(source.count, 'evaluation')}{some} cost {short(source.cost, 4)} of the "
        f"run's {short(found.cost, 4)}, counted in full evaluations."
    )


def _agreement(each: OutputAgreement) -> str:
    if not len(each.full):
        return f"  {each.goal.label} has no full result to be compared with yet."
    correlation = "" if math.isnan(each.correlation) else f", with a correlation of {each.correlation:.2f}"
    return (
        f"  {each.goal.label} is typically {short(each.difference, 2)} off the full results{correlation}: "
        f"{each.role}."
    )


def role(found: Assessment) -> str:
    """What to call the best evaluation, such as "Best design" or "Nearest compromise"."""
    if not found.success:
        return "No design meets the constraints. The nearest"
    if found.goals.n_obj == 1:
        return "Best design"
    return {"reached": "Best design", None: "Best compromise"}.get(found.verdict, "Nearest compromise")


def outlook(found: Assessment) -> str:
    """A sentence on whether more evaluations may help, or "" if there is nothing to say."""
    if found.planner.has_tried_everything():
        text = "Every design that is allowed has been evaluated."
    elif not found.success:
        return "No evaluation can be recommended yet." if found.entries and found.best is None else ""
    else:
        text = "The search has converged." if found.converged else "More evaluations may improve on it."
    return f"{text} With noise, goals are judged by the models' means." if found.is_smoothed else text


def part_sought(found: Assessment) -> str:
    """Which part of the front the search seeks, such as "the middle of the front"."""
    strategy = found.planner.settings.strategy
    if strategy.covers and (strategy.ignores_target or not found.verdict):
        return WHOLE_FRONT
    return "the front at the goals" if found.verdict else "the middle of the front"


def sought(found: Assessment) -> str:
    """A sentence on which part of the front the search seeks, or "" if there is only one objective."""
    if found.goals.n_obj == 1 or not found.entries:
        return ""
    remedy = "use EHI()" if found.describe is None else 'put search = "front" at the top of the study'
    rest = "" if part_sought(found) == WHOLE_FRONT else f" For all of it, {remedy}."
    return f"The search seeks {part_sought(found)}.{rest}"


def format_interval(goal: Goal, concession: Concession) -> str:
    """The interval of a `concession` in the output's own terms, such as "1.2 to 1.3" or "1.2 or more"."""
    low, high = (short(goal.sign * cost, 4) for cost in (concession.low, concession.high))
    if math.isinf(concession.high):
        return f"{low} or {'less' if goal.sense == 'max' else 'more'}"
    return f"{high} to {low}" if goal.sense == "max" else f"{low} to {high}"


def caveats(found: Assessment) -> list[str]:
    """What bears on the verdict: builds, what was seen, replicates, noise, and disallowed designs."""
    lines = builds_in_words.lines(found) + (what_was_seen(found) if found.verdict == "undecided" else [])
    if found.best is not None and len(own := found.replicates(found.best)) > 1:
        spans = {
            name: [y for i in own if math.isfinite(y := found.entries[i].outputs.get(name, 0))]
            for name in found.goals.names
        }
        ranges = [
            f"{name} runs from {short(min(y))} to {short(max(y))}"
            for name, y in spans.items()
            if min(y) < max(y)
        ]
        lead_in = ", in which " if ranges else ""
        lines.append(f"Its values are the means of {len(own)} replicates{lead_in}{listed(ranges)}.")
    if failures := found.failed_replicates:
        sources = listed(sorted(filter(None, (each.source for each in failures))))
        where = f" ({sources})" if sources else ""
        lines.append(f"The same design has failed {plural(len(failures), 'time')}{where}.")
    lines += narrow_goals(found)
    for entry, why in found.disallowed_successes[:MAX_NAMED]:
        name = f"The design of {entry.source}" if entry.source else "A design"
        lines.append(f"{name} meets the goals, but is not recommended: it {why}, which is not allowed.")
    return lines


def what_was_seen(found: Assessment) -> list[str]:
    """How near the run has come to its goals, which stands most in the way, and whether it still gains."""
    if (miss := found.nearest_miss) is None:
        return []
    name = found.entries[miss.place].source or f"evaluation {miss.place + 1}"
    misses = [f"{goal.label} {goal.text} by {short(size, 2)}" for goal, size in miss.goals]
    where = builds_in_words.basis(found)
    verb = "is expected to miss" if where else "misses"
    lines = [f"Nearest to all goals at once came {name}. It {verb} {listed(misses, MAX_NAMED)}{where}."]
    if len(misses) > 1:
        lines[0] += f" {miss.goals[0][0].label} stands most in the way."
    if found.stalled is not None:
        has_stalled = found.stalled >= STALL
        lines.append(
            f"The last {found.stalled} designs have gained nothing."
            if has_stalled
            else "The search is still gaining."
        )
    return lines


def narrow_goals(found: Assessment) -> list[str]:
    """A line for each goal that is met only within the noise, and one on the repeats that would settle it."""
    if not found.narrow_goals:
        return []
    goals = [
        f"{each.goal.label} {each.goal.text} is met by only {short(each.size, 2)}, with noise of about "
        f"{short(each.noise, 2)}."
        for each in found.narrow_goals
    ]
    count = max(each.n_more for each in found.narrow_goals)
    if count > MANY:
        return [
            *goals,
            f"To settle that would take over {MANY} repeats, so look for a design with more margin.",
        ]
    return [*goals, f"To settle that, repeat the design to take {plural(count, 'more time')}."]


def concessions(found: Assessment) -> list[tuple[Goal, Concession]]:
    """Each objective with its concession.

    It is empty unless there are several objectives, a target, models and a feasible result.
    """
    if not (found.success and found.verdict and found.has_models and found.goals.n_obj > 1):
        return []
    return list(zip(found.goals.objectives, found.concessions, strict=True))


def format_cost(goal: Goal, cost: float) -> str:
    """A `cost` in the output's own terms, such as "1.25" or "within 0.02 of 3"."""
    if goal.sense == "band":
        return f"within {short(cost, 3)} of {short(goal.centre, 12)}"
    return short(goal.sign * cost, 4)


def warnings_of(found: Assessment) -> list[str]:
    """The run's doubts about its problem, in words."""
    return list(dict.fromkeys(each.text(for_study=found.goals.named) for each in doubts(found.planner)))


def gain(goal: Goal, before: float, after: float) -> str:
    """The change in words, such as "12% lower (better)". It is a share only if the value keeps its sign."""
    if before == after:
        return "the same"
    change = 100 * abs(after / before - 1) if before * after > 0 else None
    size = short(abs(after - before), 3) if change is None else f"{short(change, 2 if change < 10 else 3)}%"
    costs = [abs(y - goal.centre) if goal.sense == "band" else goal.sign * y for y in (before, after)]
    judgement = "" if goal.is_constraint else " (better)" if costs[1] < costs[0] else " (worse)"
    return f"{size} {'lower' if after < before else 'higher'}{judgement}"


def compared(found: Assessment) -> dict[str, tuple[float, float, str]]:
    """By output with a goal: the baseline's value, the best design's, and the `gain`, if both exist."""
    if found.baseline is None or found.best_entry is None or found.baseline.design == found.best_entry.design:
        return {}
    before, changes = found.baseline.design | found.baseline.outputs, dict[str, tuple[float, float, str]]()
    for goal, after, *_ in found.achievements:
        changes.setdefault(goal.name, (before[goal.name], after, gain(goal, before[goal.name], after)))
    return changes


def _against_baseline(found: Assessment) -> list[str]:
    if found.baseline is None or found.best is None:
        return []
    lines = [
        f"  {name} was {short(before)}, and is {gain}" for name, (before, _, gain) in compared(found).items()
    ]
    return (
        [f"Against the baseline ({found.baseline.source}):", *lines]
        if lines
        else ["That is the baseline itself."]
    )


def expectation(each: Achievement, found: Assessment) -> str:
    """The value by which a goal is judged in place of the measured one, such as "expected 1.2 at worst"."""
    return f"expected {short(each.expected, 4)}{builds_in_words.basis(found)}"


def _achievement(each: Achievement, found: Assessment) -> str:
    judgement = {True: ": met", False: ": not met", None: ""}[each.met]
    expected = f", {expectation(each, found)}" if math.isfinite(each.expected) else ""
    return f"  {each.goal.label} = {short(each.measured)}{expected}  ({each.goal.text}{judgement})"


def _concession(goal: Goal, concession: Concession, found: Assessment) -> str:
    """A `concession` as a sentence. While the verdict is undecided, it claims nothing to be impossible."""
    is_open = found.verdict == "undecided"
    if concession.X is None and is_open:
        return f"No design is known yet that meets the other goals, even if {goal.label} gives way."
    if concession.X is None:
        return f"Giving way on {goal.label} alone is not expected to meet the other goals."
    how = {"min": "down to ", "max": "up to ", "band": ""}[goal.sense]
    value, rest = format_cost(goal, concession.value), ", and perhaps further." if is_open else "."
    value += f" (90% interval: {format_interval(goal, concession)})"
    where = builds_in_words.basis(found)
    return f"With the other goals met, {goal.label} is expected to get {how}{value}{where}{rest}"
