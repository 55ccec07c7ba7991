groups:
  - name: csms
    rules:
      - alert: CsmsDown
        expr: up{job="csms"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The server gives no metrics. It or its database is down, or the token is void.
      - alert: CsmsDatabaseFailing
        expr: csms_database_writable == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The database takes no writes, so no start or stop is confirmed. Check its disk.
      - alert: CsmsControlFailing
        expr: csms_alerts{kind="control"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Limits are not being updated. Read the server's log.
      - alert: CsmsPlanOverdue
        expr: csms_plan_overdue_seconds > 60
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No plan has been made for the present slot.
      - alert: CsmsOvercommitted
        expr: csms_limit_committed_ratio > 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Chargers could draw more than a limit allows. Look for one that is offline or not obeying.
      - alert: CsmsMechanismFailing
        expr: csms_alerts{kind="mechanism"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The mechanism fails or is slower than plan_timeout, so power is shared equally.
      - alert: CsmsMeterSilent
        expr: csms_meter_fresh == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A meter gives no readings, so its fallback holds.
      - alert: CsmsChargerTrouble
        expr: csms_alerts{kind=~"offline|faulted|unresponsive|uncontrollable|ignoring limits"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A charger needs attention. The console names it.
      - alert: CsmsFeedFailing
        expr: csms_alerts{kind=~"mqtt|prices-failed|prices-late|webhook"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The broker, the prices or the webhook is failing. The console gives the cause.
      - alert: CsmsFewFilesLeft
        expr: process_open_fds{job="csms"} / process_max_fds > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The server is near its limit of open files, at which chargers cannot connect.
