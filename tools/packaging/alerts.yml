# Example Prometheus rules. They expect the nodes of one cluster to be scraped as job="spinnaker".
groups:
  - name: spinnaker
    rules:
      - alert: SpinnakerNodeDown
        expr: up{job="spinnaker"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Start it again."

      - alert: SpinnakerShardStuck
        expr: spinnaker_healthy == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A shard of {{ $labels.instance }} is stuck. Restart the node."

      - alert: SpinnakerRangeHasNoLeader
        expr: max by (job, range) (spinnaker_range_leader) == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Range {{ $labels.range }} takes no writes. Run spin-admin cluster status."

      - alert: SpinnakerReplicaDamaged
        expr: max by (job, instance) (spinnaker_range_damaged) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has found damage. Check its disks."

      - alert: SpinnakerDiskFull
        expr: max by (job, instance) (spinnaker_range_low_on_space) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is below its disk reserve. Free some space."

      - alert: SpinnakerZooKeeperUnreachable
        expr: spinnaker_zookeeper_connected == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot hold elections. Restart no node until it can."

      - alert: SpinnakerNotReady
        expr: spinnaker_ready == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not ready. Its /readyz says why."

      - alert: SpinnakerPeerLinkDown
        expr: spinnaker_peer_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no link to {{ $labels.peer }}."

      - alert: SpinnakerFollowerLags
        expr: spinnaker_follower_lag_records > 100000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.follower }} is {{ $value }} records behind in range {{ $labels.range }}."

      - alert: SpinnakerFrequentElections
        expr: sum by (job, range) (changes(spinnaker_range_epoch[15m])) > 30
        labels: {severity: warning}
        annotations:
          summary: "Range {{ $labels.range }} keeps changing its leader. The nodes log why."

      - alert: SpinnakerSlowLog
        expr: histogram_quantile(0.99, rate(spinnaker_log_force_duration_seconds_bucket[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The log device of {{ $labels.instance }} takes over 50 ms for one force in 100."

      - alert: SpinnakerDiskStalls
        expr: increase(spinnaker_slow_disk_waits_total[10m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.disk }} disk of {{ $labels.instance }} keeps stalling."

      - alert: SpinnakerLogNearlyFull
        expr: spinnaker_log_used_bytes / spinnaker_log_full_bytes > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Flushes on {{ $labels.instance }} do not free its log in time."

      # Writers are slowed from 18 runs on.
      - alert: SpinnakerCompactionBehind
        expr: spinnaker_sstable_runs >= 18 and spinnaker_compaction_debt_bytes > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Compaction on {{ $labels.instance }} is behind, so range {{ $labels.range }} is slowed."

      - alert: SpinnakerOverMemoryBudget
        expr: spinnaker_anonymous_memory_bytes > spinnaker_memory_budget_bytes
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses more than its --memory-budget."
