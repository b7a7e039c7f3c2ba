"""`pymoo-mei withdraw`: taking results back."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pymoo_mei._text import listed
from pymoo_mei.campaign.fidelity import COARSE_WORD
from pymoo_mei.studies import opening
from pymoo_mei.studies.actions.progress import RunDisplay, Say
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.runs import history
from pymoo_mei.studies.spec import StudySpec


def withdraw(study: StudySpec, names: Iterable[Any], say: Say) -> None:
    """Take back the results of these folders, all or none. The name "coarse" stands for all of that kind."""
    opening.check_has_run(study, "So there is nothing to withdraw.")
    wanted = list(dict.fromkeys(Path(str(name)).name.zfill(4) for name in names))
    with opening.open_runs(study, lambda notice: None, to_change=True, with_edits=False) as opened:
        campaign, finder = opened.campaign, history.FolderFinder(study.folder)
        results = {finder.name(each): each for each in campaign.own}
        # A design that failed before it had a folder can only be named by its kind.
        coarse = history.of_kind(campaign.own, True) if COARSE_WORD in wanted else []
        if COARSE_WORD in wanted and not coarse:
            raise StudyError("The study's runs have no coarse result, so nothing is withdrawn.")
        wanted = [name for name in wanted if name != COARSE_WORD]
        if unknown := [name for name in wanted if name not in results]:
            raise StudyError(
                f"No result has the folder {listed(unknown)}, so nothing is withdrawn. The folders with "
                f"results are {listed(sorted(filter(None, results)), 40) or 'none'}."
            )
        for each in dict.fromkeys([*(results[name] for name in wanted), *coarse]):
            campaign.retract(each.individual)
        RunDisplay(opened.study, campaign, say).save()
    if coarse:
        wanted.append(history.counted(coarse, "evaluation"))
    say(f"Withdrawn: {', '.join(wanted)}. That frees their budget. The folders and the journal keep them.")
