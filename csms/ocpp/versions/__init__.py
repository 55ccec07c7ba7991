"""The versions that the server speaks, in the order in which it prefers them."""

from csms.ocpp.version import Version
from csms.ocpp.versions.v16 import V16
from csms.ocpp.versions.v21 import V21
from csms.ocpp.versions.v201 import V201

VERSIONS: dict[str, Version] = {version.subprotocol: version for version in (V21(), V201(), V16())}
OLDEST = VERSIONS["ocpp1.6"]
