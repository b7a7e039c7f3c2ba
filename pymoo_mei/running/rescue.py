"""Keeping the results of a run that dies."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from pymoo_mei.campaign.campaign import Campaign

logger = logging.getLogger("pymoo_mei")


@contextmanager
def keeping_results(campaign: Campaign) -> Iterator[None]:
    """If the block raises, save the results and say where they are. In any case, unlock the journal."""
    try:
        yield
    except BaseException as error:
        try:
            campaign.take_back(campaign.pending)
            if count := len(campaign.own):
                where = campaign.rescue()
                logger.warning("The run stopped after %d evaluations. %s", count, where)
                if error in campaign.write_errors:
                    add_to_message(error, where)
        except Exception:  # the first error is the one to show
            logger.exception("The run stopped, and its results could not be saved.")
        raise
    finally:
        campaign.close()


def add_to_message(error: BaseException, text: str) -> None:
    """Append `text` to the message of an `error`, in place."""
    if isinstance(error, OSError) and error.strerror:
        error.strerror += f". {text}"
    else:
        error.args = (f"{error} {text}".strip(),)
