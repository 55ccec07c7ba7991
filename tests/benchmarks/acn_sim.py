"""ACN-Sim's side of `bench_replay`, run by an interpreter that has acnportal.

Reads the case as JSON on standard input, and prints the kWh delivered and the CPU seconds.
"""

import json
import sys
import time
from datetime import UTC, datetime

from acnportal import acnsim, algorithms

VOLTS, AMPS = 208, 32
ORDERS = {
    "llf": algorithms.least_laxity_first,
    "edf": algorithms.earliest_deadline_first,
    "fcfs": algorithms.first_come_first_served,
}


def main():
    case = json.load(sys.stdin)
    started = time.process_time()
    stations = sorted({stay[0] for stay in case["stays"]})
    network = acnsim.ChargingNetwork()
    for station in stations:
        network.register_evse(acnsim.EVSE(station, max_rate=AMPS), VOLTS, 0)
    network.add_constraint(acnsim.Current(stations), case["limit_kw"] * 1000 / VOLTS, name="site")
    events = []
    for number, (station, arrival, departure, kwh) in enumerate(case["stays"]):
        battery = acnsim.Battery(kwh, 0, VOLTS * AMPS / 1000)
        car = acnsim.EV(arrival, departure, kwh, station, str(number), battery)
        events.append(acnsim.PluginEvent(arrival, car))
    simulator = acnsim.Simulator(
        network,
        algorithms.SortedSchedulingAlgo(ORDERS[case["mechanism"]]),
        acnsim.EventQueue(events),
        datetime(2019, 10, 21, tzinfo=UTC),
        period=5,
        verbose=False,
    )
    simulator.run()
    kwh = float(acnsim.total_energy_delivered(simulator))
    print(json.dumps([kwh, time.process_time() - started]))


if __name__ == "__main__":
    main()
