"""A problem with a random choice of features, and the promises about it, judged without the package."""

import math
import random
from collections import Counter
from itertools import product

from tests.combinations.simulator import outputs

NUMERIC = [
    {"low": 0.0, "high": 1.0},
    {"low": 20.0, "high": 80.0},
    {"low": 0.001, "high": 10.0, "log": True},
    {"low": 1, "high": 5, "step": 1},
    {"options": [1, 2, 5, 10]},
]
TEXTS = [{"options": ["water", "THF", "DMF"]}, {"options": ["oven", "autoclave"]}]
FIXED = {"low": 2.0, "high": 2.0}


class World(random.Random):
    """Each limit is a tuple (sense, number).

    The output "size" is a known formula: the first numeric variable.
    """

    def __init__(self, seed):
        super().__init__(seed)
        kinds = self.choice([NUMERIC[:3], NUMERIC + TEXTS, NUMERIC + TEXTS, NUMERIC[3:] + TEXTS, TEXTS[:1]])
        self.variables = {f"v{i}": dict(self.choice(kinds)) for i in range(self.randint(1, 3))}
        self.numeric = [name for name, entry in self.variables.items() if entry not in TEXTS]
        if self.chance(0.15):
            self.variables["fixed"] = dict(FIXED)
        self.only_if = self.draw_dependence() if "python" not in seed else None
        self.truth = {
            "variables": self.variables,
            "fails": self.chance(0.3),
            "centres": [[self.random() for _ in self.variables] for _ in "abcd"],
            "ripple": 0.01 * (noise := self.chance(0.15)),
            "coarse_slope": self.choice([1.1, 0.9, -1.0]),
        }
        self.noise, self.budget = noise, self.randint(1, 10)
        goals = [("<", 0.15), ("<", 0.02), ("<", -1.0), (">", 0.3), ("min", None), ("band", 0.2)]
        self.objectives = {name: self.choice(goals) for name in "abc"[: self.randint(1, 3)]}
        self.constraints = {"d": self.choice([("<", 0.3), (">", 0.05)])} if self.chance(0.35) else {}
        self.rule = self.pool = None
        if self.numeric and self.chance(0.3):
            limit = ("<", 1.01 * self.value_at(self.numeric[0], 0.7))
            self.choice([self.objectives, self.constraints])["size"] = limit
        if len(self.numeric) > 1 and self.chance(0.35):
            self.rule = self.numeric[:2], 1.01 * sum(self.value_at(name, 0.7) for name in self.numeric[:2])
        if self.chance(0.25):
            designs = [self.design(0.3), *(self.design() for _ in range(self.choice([4, 12, 60])))]
            self.pool = list({self.key(each): each for each in designs}.values())
        self.coarse_cost = self.choice([0.1, 0.3, 0.5]) if self.chance(0.35) else None
        self.n_initial = self.randint(1, 6) if self.chance(0.2) else None
        self.today = {}
        self.old = self.distinct(self.old_design() for _ in range(self.choice([0, 0, 1, 3, 8])))
        self.related = [self.design() for _ in range(self.choice([2, 12]))] if self.chance(0.2) else []
        given = (
            self.choice(self.pool) if self.pool else self.design() for _ in range(self.choice([0, 0, 1, 2]))
        )
        self.given = self.distinct(each for each in given if self.may_propose(each))

        self.draw_scatter()
        self.seeks_front = self.chance(0.15)

    def draw_dependence(self):
        """Perhaps a variable, the one on whose first option it depends, and its default."""
        texts = [name for name, entry in self.variables.items() if entry in TEXTS]
        if not (texts and self.numeric[1:] and self.chance(0.8)):
            return None
        child = self.numeric[1]
        return child, texts[0], self.value_at(child, 0) if "log" in self.variables[child] else 0

    def is_idle(self, name, design):
        child, parent, _ = self.only_if or (None, None, None)
        return name == child and design[parent] != self.values(parent)[0]

    def with_defaults(self, design):
        return {name: self.only_if[2] if self.is_idle(name, design) else x for name, x in design.items()}

    def draw_scatter(self):
        """Perhaps a tolerance, a listed condition or a given variable, and errors that results state."""
        self.has_errors, last = (
            self.noise and self.chance(0.5),
            [*(n for n in self.variables if n != "fixed")][-1],
        )
        self.tolerances, self.conditions, self.today = {}, {}, {}
        if self.numeric and self.chance(0.2):
            self.tolerances[self.numeric[0]] = self.choice(["1%", {"sd": 1e-4}, 1e-4])
        is_ruled = last in ("v0", *(self.only_if or ())) or last in self.numeric[: 2 if self.rule else 1]
        if not (is_ruled or self.pool or self.given) and self.chance(0.4):
            if "options" in self.variables[last] and self.chance(0.6):
                self.conditions[last] = self.values(last)
            else:
                self.today[last] = self.value_at(last, self.random())
        self.scatters = bool(self.tolerances or self.conditions or self.today)

    def chance(self, share):
        return self.random() < share

    def values(self, name):
        """Those of a discrete variable, or None."""
        entry = self.variables[name]
        if "step" in entry or ("low" in entry and entry["low"] == entry["high"]):
            return [entry["low"] + k for k in range(int(entry["high"] - entry["low"]) + 1)]
        return entry.get("options")

    def value_at(self, name, share):
        if values := self.values(name):
            return values[int(share * len(values))]
        low, high = self.variables[name]["low"], self.variables[name]["high"]
        is_log = self.variables[name].get("log")
        return float(f"{low * (high / low) ** share if is_log else low + share * (high - low):.6g}")

    def design(self, share=None):
        shares = {name: self.random() if share is None else share for name in self.variables}
        return self.with_defaults({name: self.value_at(name, x) for name, x in shares.items()})

    def old_design(self):
        """One that is well within the rule, or well outside the bounds."""
        design = self.design()
        if self.numeric and (self.chance(0.15) or not self.obeys_rule(design)):
            name = self.numeric[0]
            if "options" in self.variables[name]:
                return self.design(0.2)
            design[name] = 2 * self.variables[name]["high"]
        return design

    def key(self, design):
        return tuple(
            x if isinstance(x := design[name], str) else float(f"{x:.9g}") for name in self.variables
        )

    def distinct(self, designs):
        return list({self.key(each): each for each in designs}.values())

    def outputs(self, design, is_coarse=False):
        found = outputs(self.truth, design, is_coarse)
        return found and {**found, **({"size": design[self.numeric[0]]} if self.numeric else {})}

    def obeys_rule(self, design):
        return not self.rule or sum(design[name] for name in self.rule[0]) <= self.rule[1] * (1 + 1e-8)

    def allows(self, design):
        """Whether a result of it may be recommended."""
        for name, entry in self.variables.items():
            values = [self.only_if[2]] if self.is_idle(name, design) else self.values(name)
            if design[name] not in values if values else not entry["low"] <= design[name] <= entry["high"]:
                return False
        return self.obeys_rule(design)

    def may_propose(self, design):
        limit = self.constraints.get("size", (None, math.inf))[1]
        is_offered = self.pool is None or self.key(design) in map(self.key, self.pool)
        is_offered &= all(design[name] == x for name, x in self.today.items())
        return self.allows(design) and is_offered and (not self.numeric or design[self.numeric[0]] <= limit)

    def n_untried(self, tried):
        """The designs that may be proposed and are not among those `tried`. Infinite if a real is free."""
        grid = [[self.today[name]] if name in self.today else self.values(name) for name in self.variables]
        if self.pool is None and None in grid:
            return math.inf
        designs = self.pool or (dict(zip(self.variables, each, strict=True)) for each in product(*grid))
        designs = map(self.with_defaults, designs)
        return len({self.key(each) for each in designs if self.may_propose(each)} - set(map(self.key, tried)))

    def meets(self, found, limits):
        tests = {"<": float.__le__, ">": float.__ge__, "min": lambda y, _: True}
        tests["band"] = lambda y, middle: abs(y - middle) <= 0.05
        return all(tests[sense](float(found[name]), number) for name, (sense, number) in limits.items())

    def check_calls(self, calls, earlier=()):
        """Each call, a design and whether it is coarse, is allowed, and new after the `earlier` designs."""
        assert [design for design, _ in calls if not self.may_propose(design)] == []
        counts = Counter((self.key(design), is_coarse) for design, is_coarse in calls)
        counts.update((key, False) for key in set(map(self.key, earlier)) if (key, False) in counts)
        assert self.noise or max(counts.values(), default=1) == 1, counts

    def check_cost(self, calls, cost, earlier=()):
        """The `cost` is that of the `calls`, and leaves no full evaluation of the budget unused."""
        assert math.isclose(cost, sum(self.coarse_cost if is_coarse else 1 for _, is_coarse in calls))
        tried = [*earlier, *(design for design, is_coarse in calls if not is_coarse)]
        assert cost <= self.budget and (cost > self.budget - 1 or not self.n_untried(tried)), cost

    def check_claims(self, designs, verdict, best):
        """The `verdict` and the `best` design agree with the full results of the `designs`."""
        results = [(each, self.outputs(each)) for each in designs if self.allows(each)]
        feasible = [(each, found) for each, found in results if found and self.meets(found, self.constraints)]
        meeting = [each for each, found in feasible if self.meets(found, self.objectives)]
        has_goal = any(sense != "min" for sense, _ in self.objectives.values())
        assert (verdict is not None) == has_goal
        if self.noise:  # designs are judged by the models
            assert best is None or self.key(best) in [self.key(each) for each, found in results if found]
            return
        assert (best is None) == (not feasible)
        if self.scatters:  # so are builds, but a design that is recommended has been solved
            assert best is None or self.key(best) in [self.key(each) for each, _ in feasible]
            return
        assert (verdict == "reached") == (has_goal and bool(meeting))
        assert best is None or self.key(best) in map(self.key, meeting or [each for each, _ in feasible])

    def study_keys(self):
        """The keys of a study file that describe the problem, but for its tables and its run."""

        def written(limits):
            forms = {"<": "< {}", ">": "> {}", "min": "min", "band": "{} +- 0.05"}
            return {name: forms[sense].format(number) for name, (sense, number) in limits.items()}

        variables = {name: dict(entry) for name, entry in self.variables.items()}
        marks = {
            "tolerance": self.tolerances,
            "condition": dict.fromkeys(self.conditions, True),
            "given": dict.fromkeys(self.today, True),
        }
        for key, name, value in ((key, *each) for key, table in marks.items() for each in table.items()):
            variables[name][key] = value
        if self.only_if:
            child, parent, default = self.only_if
            variables[child] |= {"default": default, "only_if": {parent: self.values(parent)[0]}}
        keys = {"variables": variables, "constants": {"cells": 100}, "noise": self.noise or None}
        keys |= {"objectives": written(self.objectives), "constraints": written(self.constraints)}
        keys["formulas"] = {"size": self.numeric[0]} if self.numeric else {}
        if self.has_errors:
            keys["formulas"]["doubt"], keys["outputs"] = "0.01 + 0.01 * abs(a)", {"a": {"error": "doubt"}}
        keys["search"] = "front" if self.seeks_front else None
        keys["rules"] = [f"{' + '.join(self.rule[0])} <= {self.rule[1]}"] if self.rule else []
        keys["coarse"] = self.coarse_cost and {"cost": self.coarse_cost, "constants": {"cells": 1}}
        return keys | {"start": self.given, "run": {"budget": self.budget, "n_initial": self.n_initial}}
