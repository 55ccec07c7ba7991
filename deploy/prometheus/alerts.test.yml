# promtool test rules alerts.test.yml
# Each series is healthy for 20 minutes, and then is not.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="csms"}', values: 1x20 0x20}
    alert_rule_test:
      - {alertname: CsmsDown, eval_time: 19m}
      - alertname: CsmsDown
        eval_time: 38m
        exp_alerts:
          - exp_labels: {severity: critical, job: csms}
            exp_annotations:
              summary: The server gives no metrics. It or its database is down, or the token is void.
  - interval: 1m
    input_series:
      - {series: 'csms_database_writable', values: 1x20 0x20}
    alert_rule_test:
      - {alertname: CsmsDatabaseFailing, eval_time: 19m}
      - alertname: CsmsDatabaseFailing
        eval_time: 38m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The database takes no writes, so no start or stop is confirmed. Check its disk.
  - interval: 1m
    input_series:
      - {series: 'csms_alerts{kind="control"}', values: _x20 1x20}
    alert_rule_test:
      - {alertname: CsmsControlFailing, eval_time: 19m}
      - alertname: CsmsControlFailing
        eval_time: 38m
        exp_alerts:
          - exp_labels: {severity: critical, kind: control}
            exp_annotations:
              summary: Limits are not being updated. Read the server's log.
  - interval: 1m
    input_series:
      - {series: 'csms_plan_overdue_seconds', values: 2x20 90x20}
    alert_rule_test:
      - {alertname: CsmsPlanOverdue, eval_time: 19m}
      - alertname: CsmsPlanOverdue
        eval_time: 38m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No plan has been made for the present slot.
  - interval: 1m
    input_series:
      - {series: 'csms_limit_committed_ratio{limit="main/L1"}', values: 1x20 1.2x20}
    alert_rule_test:
      - {alertname: CsmsOvercommitted, eval_time: 19m}
      - alertname: CsmsOvercommitted
        eval_time: 38m
        exp_alerts:
          - exp_labels: {severity: critical, limit: main/L1}
            exp_annotations:
              summary: Chargers could draw more than a limit allows. Look for one that is offline or not obeying.
  - interval: 1m
    input_series:
      - {series: 'csms_alerts{kind="mechanism"}', values: _x20 1x20}
    alert_rule_test:
      - {alertname: CsmsMechanismFailing, eval_time: 19m}
      - alertname: CsmsMechanismFailing
        eval_time: 38m
        exp_alerts:
          - exp_labels: {severity: warning, kind: mechanism}
            exp_annotations:
              summary: The mechanism fails or is slower than plan_timeout, so power is shared equally.
  - interval: 1m
    input_series:
      - {series: 'csms_meter_fresh{meter="office"}', values: 1x20 0x20}
    alert_rule_test:
      - {alertname: CsmsMeterSilent, eval_time: 19m}
      - alertname: CsmsMeterSilent
        eval_time: 38m
        exp_alerts:
          - exp_labels: {severity: warning, meter: office}
            exp_annotations:
              summary: A meter gives no readings, so its fallback holds.
  - interval: 1m
    input_series:
      - {series: 'csms_alerts{kind="faulted"}', values: _x20 2x20}
    alert_rule_test:
      - {alertname: CsmsChargerTrouble, eval_time: 19m}
      - alertname: CsmsChargerTrouble
        eval_time: 38m
        exp_alerts:
          - exp_labels: {severity: warning, kind: faulted}
            exp_annotations:
              summary: A charger needs attention. The console names it.
  - interval: 1m
    input_series:
      - {series: 'csms_alerts{kind="mqtt"}', values: _x20 1x20}
    alert_rule_test:
      - {alertname: CsmsFeedFailing, eval_time: 19m}
      - alertname: CsmsFeedFailing
        eval_time: 38m
        exp_alerts:
          - exp_labels: {severity: warning, kind: mqtt}
            exp_annotations:
              summary: The broker, the prices or the webhook is failing. The console gives the cause.
  - interval: 1m
    input_series:
      - {series: 'process_open_fds{job="csms"}', values: 100x20 900x20}
      - {series: 'process_max_fds{job="csms"}', values: 1024x40}
    alert_rule_test:
      - {alertname: CsmsFewFilesLeft, eval_time: 19m}
      - alertname: CsmsFewFilesLeft
        eval_time: 38m
        exp_alerts:
          - exp_labels: {severity: warning, job: csms}
            exp_annotations:
              summary: The server is near its limit of open files, at which chargers cannot connect.
