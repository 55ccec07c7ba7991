"""A pytest plugin. It shares the tests among xdist's workers so that no core stands idle."""

import os
from contextlib import suppress

import pytest

LONGEST = (
    "test_the_public_week_plays_safely_under_marginal_cost",
    "test_equal_share_delivers_four_fifths_of_the_public_weeks_demand",
    "test_losing_the_controller_the_broker_or_the_database_costs_no_fuse_and_no_session",
    "test_faults_and_crashes_cost_no_fuse_no_session_and_no_watt_hour",
    "test_the_default_day_stays_within_the_fuse_and_is_the_same_every_time",
    "test_a_manager_goes_from_an_empty_folder_to_a_first_invoice_in_the_browser_alone",
    "test_a_newcomer_follows_the_readme_to_a_guests_receipt_and_a_cards",
    "test_every_answer_to_generated_requests_is_as_the_openapi_file_describes",
    "test_every_reason_is_true_of_the_car_park_that_it_describes",
)
"""If one of these began last, the run would wait for it alone."""


def pytest_configure():
    """A thread that is woken no longer interrupts its waker, only to wait for the interpreter's lock.

    Threads and child processes inherit this.
    """
    with suppress(AttributeError, OSError):  # Only Linux has it, and a sandbox may refuse.
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since many tests wait for a lease, a browser or the disk."""
    workers = yield
    return workers if "PYTEST_XDIST_AUTO_NUM_WORKERS" in os.environ else workers + 1


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if hasattr(config, "workerinput"):
        items[:] = longest_first(items, config.workerinput["workercount"])


def longest_first(items, workers):
    """`--dist worksteal` cuts the list into equal shares. Each is to start with long tests."""
    longest = [item for name in LONGEST for item in items if item.name == name]
    rest = [item for item in items if item.name not in LONGEST]
    ordered = []
    for worker in range(workers):
        share = (len(items) - len(ordered)) // (workers - worker)
        own = longest[worker::workers]
        more = max(0, share - len(own))
        ordered += own + rest[:more]
        del rest[:more]
    return ordered + rest
