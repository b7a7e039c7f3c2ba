"""What a run has to tell its user besides results. Each notice is a value, and is worded only here."""

from collections.abc import Mapping
from typing import Any

# By kind: the text, and then the remedy for a Python program and that for a study file.
WORDING = {
    "wide bounds": (
        "The bounds of the variables {names} span four decades or more, so their small values will hardly "
        "ever be tried.",
        "If those matter, pass log_scale={scaled}.",
        "If those matter, add log = true.",
    ),
    "cramped": (
        "The rules leave {name} only {low:g} to {high:g}, which is next to nothing of its range, so the "
        "search can hardly tell those values apart. Narrow its bounds to that.",
    ),
    "rounded rules": (
        "With the digits that the placeholders give, designs meet the rules only to within rounding. To "
        "meet them exactly, give one variable of each equality a plain placeholder.",
    ),
    "scarce": (
        "{tally} The search will be slow and coarse:",
        "narrow the bounds, or write it as a LinearConstraint.",
        "narrow the bounds. If the limit is linear, make it one of the rules.",
    ),
    "scarce by linear rules": (
        "{tally} The search will be slow and coarse: narrow the bounds, or solve it for a variable.",
    ),
    "scarce combinations": (
        "{tally} The search will be slow and coarse: narrow the bounds, or list the designs as candidates.",
    ),
    "unusable candidates": ("{count} of the {total} candidates are set aside: {why}",),
    "set aside": (
        "Results that are set aside: {count} of {total}. Why: {why}. They are kept, and never "
        "recommended; the models still learn from {teaching}.",
    ),
    "failure": ("Skipping the design {design}, which failed: {failure}",),
    "coarse failure": (
        "The coarse model failed on {design}, which may still get a full evaluation: {failure}",
    ),
    "coarse misleading": (
        "The coarse model is not helping: it does not agree with the full results. The run has stopped "
        "paying for it, unless later results bear it out.",
    ),
    "coarse unusable": (
        "The coarse model is not helping: no output has {least} coarse results that worked and that differ. "
        "The run has stopped paying for it.",
    ),
    "coarse unknown": (
        "Results marked coarse=True count as full ones, since the run has no coarse model. If they are "
        "coarse, leave them out, or pass coarse= and coarse_cost=.",
    ),
    "related misleading": (
        "The related results{which} do not agree with this problem's, so they are ignored, unless later "
        "results bear them out.",
    ),
    "related unusable": (
        "The related results{which} are ignored: no output has {least} of them that differ, at designs "
        "that the models can place.",
    ),
    "name taken": (
        "The output {name!r} has a name that pymoo or pymoo-mei uses itself, so it is kept as {kept!r}.",
    ),
    "error shared": ("The output 'error' shares its name with the message of a failed evaluation.",),
    "count replaced": ("The output {name!r} takes the place of pymoo's count of generations.",),
    "unstorable": ("The journal cannot store the output {name!r}, so a resumed run lacks it: {why}.",),
    "fit failed": (
        "Fitting the models failed ({why}). The run goes on, with default hyperparameters whenever that "
        "happens.",
    ),
    "not known": (
        "{name} = {measured:.8g} for a design for which its function in known= gives {claimed:.8g}. The run "
        "goes by the results, and models {name} as any other output.",
    ),
    "no errors": (
        "No result has reported a deviation above 0, so all count as exact.",
        'Set out["F_std"], with one number for each objective, and likewise out["G_std"].',
        "Check the column or the output that `error` names.",
    ),
    "impossible": (
        "{name} = {value:g} lies outside its bounds, {low:g} to {high:g} (such results: {count}). It counts "
        "as it was measured. Check it, or widen the bounds.",
    ),
    "on a bound": (
        "The design to take has {name} on its {side} bound, {value:g}, and the models expect a gain beyond "
        "it. Widen that bound if you can.",
    ),
    "penalty": (
        "{name} = {value:g} is so far beyond the other results that it is taken for a penalty. Such designs "
        "count as failures, and stay off the front.",
        "Give NaN for a failure.",
        "",
    ),
    "constant": (
        "{name} has been {value:g} for every design so far.",
        "Check that the simulator sets it.",
        "Check that it is read rightly.",
    ),
    "sign": (
        "The goal {goal:g} for {name} is far from its results, {low:g} to {high:g}, but its negative is not.",
        "To maximise, negate both the objective and its goal.",
        "Check its sign.",
    ),
}


class Notice(UserWarning):
    """Something to tell the user: a `kind` from WORDING, and the `data` that its text needs."""

    def __init__(self, kind: str, data: Mapping[str, Any]) -> None:
        super().__init__(kind, data)
        self.kind, self.data = kind, data

    @classmethod
    def of(cls, kind: str, **data: Any) -> "Notice":
        return cls(kind, data)

    @property
    def subject(self) -> tuple[str, str]:
        """The key by which repeats are dropped: a run gives one notice on each, even if figures change."""
        return self.kind, str(self.data.get("name", self.data))

    def text(self, *, for_study: bool) -> str:
        """The message, with any remedy worded for a study file or else for a Python program."""
        text, *remedies = WORDING[self.kind]
        return " ".join([text, *remedies[for_study:][:1]]).format(**self.data).strip()

    def __str__(self) -> str:
        return self.text(for_study=False)
