"""A group's terms over the wire: what the page says, what the chargers hold, and what is billed."""

import pytest

from tests.csms.billing.test_offers import DEAR_MORNING, plugged_in
from tests.csms.park import fast
from tests.csms.web.test_driver_calls import CARD, OTHER_CARD, Phone

