# Alert rules for Prometheus, for `rule_files`. They expect the jobs that scrape concentrators to be
# named asbc-something. `max by (stream)` lets any concentrator of a cluster vouch for a stream.
groups:
  - name: asbc-stream
    rules:
      - alert: AsbcUnreachable
        expr: up{job=~"asbc.*"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, so nothing is known of its streams"

      - alert: AsbcNotStoring
        expr: asbc_archive_writable == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot store samples, and its sensors are spooling"

      # A sensor that said goodbye is down too, but is in no trouble.
      - alert: AsbcStreamDown
        expr: max by (stream) (asbc_stream_up) == 0 and max by (stream) (asbc_stream_healthy) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.stream }} is offline, or its sensor gets no samples"

      - alert: AsbcStreamLate
        expr: max by (stream) (asbc_stream_late_seconds) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} is {{ $value | humanizeDuration }} later than promised"

      - alert: AsbcStreamInTrouble
        expr: >
          max by (stream) (asbc_stream_healthy) == 0
          and max by (stream) (asbc_stream_up) == 1
          unless max by (stream) (asbc_stream_late_seconds) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} is in trouble; asbc status says why"

      - alert: AsbcTimeUnlocked
        expr: >
          max by (stream) (asbc_stream_time_locked) == 0
          and max by (stream) (max_over_time(asbc_stream_time_locked[1d])) == 1
          and max by (stream) (asbc_stream_up) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} is no longer locked to UTC"

      - alert: AsbcSamplesLost
        expr: sum by (stream) (increase(asbc_stream_gap_seconds_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} has lost samples for good"
