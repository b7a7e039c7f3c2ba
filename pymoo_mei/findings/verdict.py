"""Whether the target can be had."""

from pymoo_mei.targeting.survey import Survey

# Of dominating the target, for the likeliest design. Far below a usual level, since a front that the
# search has not found is one that the models have not heard of.
HOPELESS = 2e-4


def is_out_of_reach(survey: Survey, n_results: int) -> bool:
    """Never on the word of fewer results than a usual initial design, or of a mostly flat objective."""
    enough = n_results >= 2 * survey.candidates.rows.shape[1] + 4 and not survey.course.is_flat
    return enough and survey.line.has_target and survey.chance < HOPELESS
