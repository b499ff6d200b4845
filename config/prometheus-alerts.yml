# Example alert rules for the metrics of `pqmon web`. Name this file under rule_files in prometheus.yml.
# The limits are those of EN 50160 for low voltage; change them to suit your site.

groups:
  - name: pqmon-monitor
    rules:
      - alert: PqmonWebDown
        expr: up{job="pqmon"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped; the box may have lost its power or network"

      - alert: PqmonDaemonDown
        expr: pqmon_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The monitor at {{ $labels.site }} sends no heartbeat"

      - alert: PqmonSourceLost
        expr: pqmon_source_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The monitor at {{ $labels.site }} gets no samples"

      - alert: PqmonLosingSamples
        expr: increase(pqmon_gaps_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The monitor at {{ $labels.site }} has lost samples"

      - alert: PqmonStoreFailing
        expr: pqmon_store_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The monitor at {{ $labels.site }} cannot write to its store"

      - alert: PqmonClockUnsynced
        expr: pqmon_clock_synced == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The times recorded at {{ $labels.site }} are in doubt"

      - alert: PqmonInputClipping
        expr: pqmon_flagged{topic="measurement.window", flag="clipped"} == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "An input at {{ $labels.site }} is clipping, so its readings are wrong"

  - name: pqmon-power
    rules:
      # Most events are over between two scrapes, so these go by the counter.
      - alert: PowerInterruption
        expr: increase(pqmon_events_total{kind="interruption"}[5m]) > 0 or pqmon_event_active{kind="interruption"} == 1
        labels: {severity: critical}
        annotations:
          summary: "The supply at {{ $labels.site }} was interrupted"

      - alert: VoltageSagOrSwell
        expr: increase(pqmon_events_total{kind=~"sag|swell"}[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A {{ $labels.kind }} at {{ $labels.site }}"

      - alert: VoltageOutOfRange
        expr: abs(pqmon_voltage_volts{channel!="UN"} / ignoring(channel) group_left pqmon_nominal_voltage_volts - 1) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.channel }} at {{ $labels.site }} is {{ $value | humanizePercentage }} off nominal"

      - alert: FrequencyOutOfRange
        expr: abs(pqmon_frequency_hertz / pqmon_nominal_frequency_hertz - 1) > 0.01
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The frequency at {{ $labels.site }} is {{ $value | humanizePercentage }} off nominal"

      - alert: VoltageDistortionHigh
        expr: pqmon_voltage_thd_ratio{channel!="UN"} > 0.08
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "THD of {{ $labels.channel }} at {{ $labels.site }} is {{ $value | humanizePercentage }}"

      - alert: VoltageUnbalanceHigh
        expr: pqmon_negative_sequence_ratio > 0.02
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Unbalance at {{ $labels.site }} is {{ $value | humanizePercentage }}"

      # One sag spoils the flicker value of its whole interval, which is then flagged.
      - alert: FlickerHigh
        expr: pqmon_flicker_plt > 1 unless ignoring(channel, topic, flag) pqmon_flagged{topic="aggregate.2h", flag=~"event|settling|clipped|partial"} == 1
        labels: {severity: warning}
        annotations:
          summary: 'Plt of {{ $labels.channel }} at {{ $labels.site }} is {{ printf "%.2f" $value }}'
