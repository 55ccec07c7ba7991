"""From a plan in kW to whole amps for each connector."""
