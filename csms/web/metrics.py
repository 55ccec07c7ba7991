"""Prometheus metrics, read off the site when they are asked for."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client import Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from csms.web.context import Context


class SiteCollector(Collector):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._process = ProcessCollector(registry=None)

    def collect(self) -> Iterator[Metric]:
        context = self._context
        site, controller = context.site, context.controller
        power_w = context.services.power.total_w()
        yield GaugeMetricFamily(
            "csms_chargers_online", "Connected chargers", len(context.listener.connections)
        )
        yield GaugeMetricFamily(
            "csms_sessions_active", "Running sessions", len(site.sessions.by_id)
        )
        yield GaugeMetricFamily(
            "csms_power_watts", "Net power, by the chargers' recent readings", power_w
        )
        yield CounterMetricFamily("csms_plans", "Plans made", controller.plans)
        yield CounterMetricFamily(
            "csms_profiles_sent", "Profiles sent", controller.dispatcher.profiles_sent
        )

        committed = GaugeMetricFamily(
            "csms_limit_committed_ratio",
            "What connectors could draw now, over the limit in force",
            labels=["limit"],
        )
        for name, limit in site.headroom.limits.items():
            committed.add_metric(
                [name], controller.guard.could_draw(name, site.clock()) / max(1, limit)
            )
        yield committed
        yield from self._headroom()

        alerts = GaugeMetricFamily("csms_alerts", "Standing alerts", labels=["kind"])
        for kind, count in Counter(kind for kind, _ in site.alerts.active).items():
            alerts.add_metric([kind], count)
        yield alerts
        yield from self._health()

    def _health(self) -> Iterator[Metric]:
        context = self._context
        yield GaugeMetricFamily(
            "csms_database_writable",
            "0 from a failed write until the next that succeeds",
            context.journal.failure is None,
        )
        view = context.controller.planning.last_view
        late = context.site.clock() - context.controller.slots.start(view.slot + 1) if view else 0
        yield GaugeMetricFamily(
            "csms_plan_overdue_seconds", "Since the end of the last planned slot", max(0, late)
        )
        backlog = context.services.notices.outbox.backlog.values()
        yield GaugeMetricFamily(
            "csms_outbox_waiting", "Mail and notices not sent yet", sum(b.count for b in backlog)
        )
        yield GaugeMetricFamily(
            "csms_outbox_oldest_seconds",
            "How long the oldest of them has waited",
            max((context.site.clock() - b.oldest_at for b in backlog), default=0),
        )
        yield from self._process.collect()

    def _headroom(self) -> Iterator[Metric]:
        site, loads = self._context.site, self._context.services.bays.circuits()
        for name, field, meaning in (
            ("csms_limit", "limit", "In force for the chargers"),
            ("csms_other_load", "other", "Metered load that is not the cars', net of solar"),
        ):
            amps = GaugeMetricFamily(f"{name}_amperes", meaning, labels=["circuit", "phase"])
            watts = GaugeMetricFamily(f"{name}_watts", meaning, labels=["circuit"])
            for circuit, load in ((c.id, load) for c in loads for load in c.loads):
                if (value := getattr(load, field)) is None:
                    continue
                if load.unit == "A":
                    amps.add_metric([circuit, load.phase], value)
                else:
                    watts.add_metric([circuit], round(value * 1000))
            yield from (amps, watts)

        fresh = GaugeMetricFamily("csms_meter_fresh", "1 while it gives readings", labels=["meter"])
        for name, meter in site.headroom.meters.items():
            fresh.add_metric([name], meter.is_fresh(site.clock()))
        yield fresh
