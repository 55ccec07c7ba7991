"""OCPP 2.1: all of 2.0.1, and discharge."""

from collections.abc import Mapping
from dataclasses import replace

from csms.formats.timestamps import iso
from csms.ocpp import lenient
from csms.ocpp.frames import Json
from csms.ocpp.schemas import Schemas
from csms.ocpp.version import Handler, HandlerContext, answer
from csms.ocpp.versions import v201
from csms.site.events import Needs
from csms.site.profiles import Profile

_TRANSFERS = ("AC_single_phase", "AC_two_phase", "AC_three_phase", "DC", "AC_BPT", "DC_BPT")


def authorize(context: HandlerContext, payload: Json) -> Json:
    result = v201.authorize(context, payload)
    accepted = result["idTokenInfo"]["status"] == "Accepted"
    return result | ({"allowedEnergyTransfer": list(_TRANSFERS)} if accepted else {})


def read_needs(body: Json) -> Needs:
    needs, v2x = v201.read_needs(body), lenient.record(body.get("v2xChargingParameters"))
    two_way = "bpt" in lenient.word(body.get("requestedEnergyTransfer"))

    def power_w(field: str) -> float | None:
        """Cars disagree on the sign, so it is dropped. Beside `_L2`, the plain field is L1."""
        return (
            sum(lenient.positive(v2x.get(field + phase)) or 0 for phase in ("", "_L2", "_L3"))
            or None
        )

    # AC_BPT does not say on how many phases, but the one-way transfers on offer do.
    offered = body.get("availableEnergyTransfer")
    phases = [
        v201.read_needs({"requestedEnergyTransfer": transfer}).phases or 0
        for transfer in (offered if isinstance(offered, list) else ())
    ]
    target_wh = lenient.number(v2x.get("evTargetEnergyRequest"))
    return replace(
        needs,
        energy_wh=needs.energy_wh if target_wh is None else target_wh,
        phases=needs.phases or max(phases, default=0) or None,
        max_w=power_w("maxChargePower") or needs.max_w,
        min_w=power_w("minChargePower") or needs.min_w,
        discharge_w=power_w("maxDischargePower") if two_way else 0,
        floor_wh=lenient.number(v2x.get("evMinV2XEnergyRequest")),
    )


def charging_needs(context: HandlerContext, payload: Json) -> Json:
    return v201.charging_needs(context, payload, read_needs)


def vat_number(context: HandlerContext, payload: Json) -> Json:
    return {"status": "Rejected", "vatNumber": lenient.text(payload.get("vatNumber"), 20)}


def certificate_chain(context: HandlerContext, payload: Json) -> Json:
    """With no access to any authority, the look-up of each certificate fails."""
    statuses = []
    for request in lenient.records(payload.get("certificateStatusRequests"))[:4] or [{}]:
        data = lenient.record(request.get("certificateHashData"))
        algorithm = data.get("hashAlgorithm")
        statuses.append(
            {
                "certificateHashData": {
                    "hashAlgorithm": algorithm if algorithm in ("SHA384", "SHA512") else "SHA256",
                    "issuerNameHash": lenient.text(data.get("issuerNameHash")),
                    "issuerKeyHash": lenient.text(data.get("issuerKeyHash")),
                    "serialNumber": lenient.text(data.get("serialNumber"), 40),
                },
                "source": "CRL" if request.get("source") == "CRL" else "OCSP",
                "status": "Failed",
                "nextUpdate": iso(context.clock() + 86400),
            }
        )
    return {"certificateStatus": statuses}


class V21(v201.V201):
    subprotocol = "ocpp2.1"
    schemas = Schemas("v21", "Request")
    discharges = True
    capability_variables = (
        *v201.V201.capability_variables,
        ("SmartChargingCtrlr", "MaxExternalConstraintsId"),
        ("SmartChargingCtrlr", "UpdateRateLimit"),
    )
    routes: Mapping[str, Handler] = {
        **v201.V201.routes,
        "Authorize": authorize,
        "NotifyEVChargingNeeds": charging_needs,
        "BatterySwap": answer(),
        "ClosePeriodicEventStream": answer(),
        "GetCertificateChainStatus": certificate_chain,
        "NotifyDERAlarm": answer(),
        "NotifyDERStartStop": answer(),
        "NotifyPriorityCharging": answer(),
        "NotifySettlement": answer(),
        "OpenPeriodicEventStream": answer(status="Rejected"),
        "PullDynamicScheduleUpdate": answer(status="Rejected"),
        "ReportDERControl": answer(),
        "VatNumberValidation": vat_number,
    }

    def set_profile(self, profile: Profile, now: float, reserved_ids: int = 0) -> Json:
        payload = super().set_profile(profile, now, reserved_ids)
        for period in payload["chargingProfile"]["chargingSchedule"][0]["chargingSchedulePeriod"]:
            if (setpoint := period["limit"]) < 0:
                period |= {
                    "operationMode": "CentralSetpoint",
                    "setpoint": setpoint,
                    "dischargeLimit": setpoint,
                    "limit": 0,
                }
        return payload
