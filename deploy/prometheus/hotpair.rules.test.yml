# `promtool test rules hotpair.rules.test.yml`. Each case lists every alert that fires, so a rule
# that fires out of turn fails too.
rule_files: [hotpair.rules.yml]
evaluation_interval: 5s

tests:
  - name: a failover is no alarm, though scrapes show two masters or none for a moment
    interval: 5s
    input_series:
      - {series: 'up{pair="p", side="A", job="hotpair"}', values: 1x60}
      - {series: 'up{pair="p", side="B", job="hotpair"}', values: 1x60}
      - {series: 'hotpair_master{pair="p", side="A"}', values: 1 1 1 1 0 0 0 0 0 1x50}
      - {series: 'hotpair_master{pair="p", side="B"}', values: 0 0 0 1 1 1 1 0 0 0x50}
      - {series: 'hotpair_failover_ready{pair="p", side="A"}', values: 1x3 0x5 1x50}
      - {series: 'hotpair_failover_ready{pair="p", side="B"}', values: 1x3 0x5 1x50}
      - {series: 'hotpair_switchovers_total{pair="p", side="A"}', values: 0x3 1x4 2x50}
      - {series: 'hotpair_switchovers_total{pair="p", side="B"}', values: 0x2 1x4 2x50}
    promql_expr_test:
      - eval_time: 15s
        expr: &firing group by (alertname, side) (ALERTS{alertstate="firing", pair="p"})
        exp_samples: []
      - {eval_time: 20s, expr: *firing, exp_samples: []}
      - {eval_time: 40s, expr: *firing, exp_samples: []}
      - {eval_time: 45s, expr: *firing, exp_samples: []}
      - {eval_time: 4m, expr: *firing, exp_samples: []}

  - name: no master, whatever another pair has
    interval: 5s
    input_series:
      - {series: 'up{pair="p", side="A", job="hotpair"}', values: 1x60}
      - {series: 'up{pair="p", side="B", job="hotpair"}', values: 1x60}
      - {series: 'hotpair_master{pair="p", side="A"}', values: 0x60}
      - {series: 'hotpair_master{pair="p", side="B"}', values: 0x60}
      - {series: 'hotpair_master{pair="other", side="A"}', values: 1x60}
    promql_expr_test:
      - {eval_time: 10s, expr: *firing, exp_samples: []}
      - eval_time: 20s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairNoMaster"}', value: 1}

  - name: both sides gone
    interval: 5s
    input_series:
      - {series: 'up{pair="p", side="A", job="hotpair"}', values: 0x60}
      - {series: 'up{pair="p", side="B", job="hotpair"}', values: 0x60}
    promql_expr_test:
      - eval_time: 20s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairNoMaster"}', value: 1}
      - eval_time: 2m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairNoMaster"}', value: 1}
          - {labels: '{alertname="HotpairUnreachable", side="A"}', value: 1}
          - {labels: '{alertname="HotpairUnreachable", side="B"}', value: 1}

  - name: a ready standby vouches for an unreachable master, until it is no longer ready
    interval: 5s
    input_series:
      - {series: 'up{pair="p", side="A", job="hotpair"}', values: 0x60}
      - {series: 'up{pair="p", side="B", job="hotpair"}', values: 1x60}
      - {series: 'hotpair_master{pair="p", side="B"}', values: 0x60}
      - {series: 'hotpair_failover_ready{pair="p", side="B"}', values: 1x24 0x36}
    promql_expr_test:
      - eval_time: 2m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairUnreachable", side="A"}', value: 1}
      - eval_time: 2m30s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairNoMaster"}', value: 1}
          - {labels: '{alertname="HotpairUnreachable", side="A"}', value: 1}

  - name: two masters
    interval: 5s
    input_series:
      - {series: 'hotpair_master{pair="p", side="A"}', values: 1x60}
      - {series: 'hotpair_master{pair="p", side="B"}', values: 1x60}
    promql_expr_test:
      - {eval_time: 10s, expr: *firing, exp_samples: []}
      - eval_time: 20s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairTwoMasters"}', value: 1}

  - name: a rival on the bus
    interval: 5s
    input_series:
      - {series: 'hotpair_problems{pair="p", side="A", kind="rival"}', values: _ _ 1 1 stale}
    promql_expr_test:
      - {eval_time: 5s, expr: *firing, exp_samples: []}
      - eval_time: 10s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairRivalOnBus"}', value: 1}
      - {eval_time: 30s, expr: *firing, exp_samples: []}

  - name: a failed program
    interval: 5s
    input_series:
      - {series: 'hotpair_program_failed{pair="p", side="A"}', values: 0 0 1x9}
      - {series: 'hotpair_program_failed{pair="p", side="B"}', values: 0x11}
    promql_expr_test:
      - {eval_time: 5s, expr: *firing, exp_samples: []}
      - eval_time: 10s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairProgramFailed", side="A"}', value: 1}

  - name: redundancy lost, in one side's view
    interval: 5s
    input_series:
      - {series: 'hotpair_failover_ready{pair="p", side="A"}', values: 1x60}
      - {series: 'hotpair_failover_ready{pair="p", side="B"}', values: 0x20 1x40}
    promql_expr_test:
      - {eval_time: 55s, expr: *firing, exp_samples: []}
      - eval_time: 65s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairRedundancyLost"}', value: 1}
      - {eval_time: 2m, expr: *firing, exp_samples: []}

  - name: ready one scrape in ten
    interval: 5s
    input_series:
      - series: 'hotpair_failover_ready{pair="p", side="A"}'
        values: 0x8 1 0x8 1 0x8 1 0x8 1 0x8 1 0x8 1 0x8 1 0x8 1 1x200
    promql_expr_test:
      - {eval_time: 2m, expr: *firing, exp_samples: []}
      - eval_time: 5m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairRedundancyUnsteady"}', value: 1}
      - {eval_time: 20m, expr: *firing, exp_samples: []}

  - name: acknowledged changes are lost
    interval: 5s
    input_series:
      - {series: 'hotpair_problems{pair="p", side="B", kind="state_origin"}', values: 1x9}
    promql_expr_test:
      - eval_time: 10s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairStateInDoubt", side="B"}', value: 1}

  - name: a token revoked on one PC only, and later a broken plant.toml
    interval: 1m
    input_series:
      - {series: 'hotpair_users_info{pair="p", side="A", users="new"}', values: 1x30}
      - {series: 'hotpair_users_info{pair="p", side="B", users="old"}', values: 1x7 stale}
      - {series: 'hotpair_users_info{pair="p", side="B", users="new"}', values: _x8 1x22}
      - {series: 'hotpair_config_unreadable{pair="p", side="B"}', values: 0x19 1x10}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing, exp_samples: []}
      - eval_time: 6m
        expr: *firing
        exp_samples: &out_of_step
          - {labels: '{alertname="HotpairUsersOutOfStep"}', value: 1}
      - {eval_time: 15m, expr: *firing, exp_samples: []}
      - {eval_time: 26m, expr: *firing, exp_samples: *out_of_step}

  - name: a failed unit
    interval: 5s
    input_series:
      - {series: 'hotpair_unit_failed{pair="p", side="A", name="left"}', values: 1x9}
      - {series: 'hotpair_unit_failed{pair="p", side="B", name="left"}', values: 0x9}
    promql_expr_test:
      - eval_time: 5s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairUnitFailed", side="A"}', value: 1}

  - name: an output that does not arrive, for one reason and then another
    interval: 5s
    input_series:
      - series: 'hotpair_output_failed{pair="p", side="A", device="d", point="x", reason="refused"}'
        values: 1 1 stale
      - series: 'hotpair_output_failed{pair="p", side="A", device="d", point="x", reason="unanswered"}'
        values: _ _ 1 1 stale
    promql_expr_test:
      - {eval_time: 5s, expr: *firing, exp_samples: []}
      - eval_time: 10s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairOutputNotDelivered"}', value: 1}
      - {eval_time: 25s, expr: *firing, exp_samples: []}

  - name: an urgent alarm, until the master has it acknowledged
    interval: 5s
    input_series:
      - {series: 'hotpair_master{pair="p", side="A"}', values: 1x9}
      - {series: 'hotpair_master{pair="p", side="B"}', values: 0x9}
      - {series: 'hotpair_alarm{pair="p", side="A", priority="high", state="unacknowledged"}', values: 1 1 stale}
      - {series: 'hotpair_alarm{pair="p", side="A", priority="high", state="acknowledged"}', values: _ _ 1x7}
      - {series: 'hotpair_alarm{pair="p", side="B", priority="high", state="unacknowledged"}', values: 1x9}
    promql_expr_test:
      - eval_time: 5s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairUrgentAlarm"}', value: 1}
      - {eval_time: 15s, expr: *firing, exp_samples: []}

  - name: a lesser alarm waits five minutes, and a shelved one for ever
    interval: 1m
    input_series:
      - {series: 'hotpair_alarm{pair="p", side="A", priority="low", state="returned"}', values: 1x9}
      - {series: 'hotpair_alarm{pair="p", side="A", priority="high", state="shelved"}', values: 1x9}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing, exp_samples: []}
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairAlarmUnattended"}', value: 1}

  - name: one of two peer links is down, and a side does not record
    interval: 5s
    input_series:
      - {series: 'hotpair_problems{pair="p", side="A", kind="peer_link"}', values: 1x20}
      - {series: 'hotpair_problems{pair="p", side="B", kind="recording"}', values: 1x20}
    promql_expr_test:
      - {eval_time: 55s, expr: *firing, exp_samples: []}
      - eval_time: 65s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairLinkDown", side="A"}', value: 1}
          - {labels: '{alertname="HotpairNotRecording", side="B"}', value: 1}

  - name: arbiter lost
    interval: 5s
    input_series:
      - {series: 'hotpair_arbiter_link_up{pair="p", side="A"}', values: 1x60}
      - {series: 'hotpair_arbiter_link_up{pair="p", side="B"}', values: 0x60}
    promql_expr_test:
      - {eval_time: 25s, expr: *firing, exp_samples: []}
      - eval_time: 35s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairArbiterLost", side="B"}', value: 1}

  - name: left in manual mode
    interval: 1m
    input_series:
      - {series: 'hotpair_arbiter_status{pair="p", side="A", bit="manual"}', values: 1x20 0x9}
      - {series: 'hotpair_arbiter_status{pair="p", side="B", bit="manual"}', values: 1x20 0x9}
      - {series: 'hotpair_arbiter_status{pair="p", side="A", bit="master_a"}', values: 1x50}
    promql_expr_test:
      - {eval_time: 14m, expr: *firing, exp_samples: []}
      - eval_time: 16m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairManualMode"}', value: 1}
      - {eval_time: 25m, expr: *firing, exp_samples: []}

  - name: flapping, which three changes are not
    interval: 1m
    input_series:
      - {series: 'hotpair_switchovers_total{pair="p", side="A"}', values: 0x15 1 2 3 3 4x30}
      - {series: 'hotpair_switchovers_total{pair="p", side="B"}', values: 0x15 1 2 3 3 4x30}
    promql_expr_test:
      - {eval_time: 19m, expr: *firing, exp_samples: []}
      - eval_time: 20m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairFlapping"}', value: 1}
      - {eval_time: 40m, expr: *firing, exp_samples: []}

  - name: flapping that only the arbiter has seen
    interval: 1m
    input_series:
      - {series: 'hotpair_ucr_switches_total{pair="p"}', values: 0x15 1+1x9}
    promql_expr_test:
      - {eval_time: 17m, expr: *firing, exp_samples: []}
      - eval_time: 21m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairFlapping"}', value: 1}

  - name: overruns, which a hiccup and a restart are not
    interval: 1m
    input_series:
      - {series: 'hotpair_cycle_overruns_total{pair="p", side="A"}', values: 40x5 42x2 0x9}
      - {series: 'hotpair_cycle_overruns_total{pair="p", side="B"}', values: 0x9 3+3x9}
    promql_expr_test:
      - {eval_time: 9m, expr: *firing, exp_samples: []}
      - eval_time: 13m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairOverruns", side="B"}', value: 1}

  - name: an update left half done
    interval: 1m
    input_series:
      - {series: 'hotpair_program_mismatch{pair="p", side="A"}', values: 1x20}
      - {series: 'hotpair_program_mismatch{pair="p", side="B"}', values: 1x20}
    promql_expr_test:
      - {eval_time: 14m, expr: *firing, exp_samples: []}
      - eval_time: 16m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairProgramMismatch"}', value: 1}

  - name: a force left on, across a restart of one side
    interval: 1m
    input_series:
      - {series: 'hotpair_forces{pair="p", side="A"}', values: 2x9 stale 2x30}
      - {series: 'hotpair_forces{pair="p", side="B"}', values: 2x41}
    promql_expr_test:
      - {eval_time: 29m, expr: *firing, exp_samples: []}
      - eval_time: 31m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairForceLeftOn"}', value: 1}

  - name: a device down for one side
    interval: 5s
    input_series:
      - {series: 'hotpair_device_up{pair="p", side="A", device="heater"}', values: 1x60}
      - {series: 'hotpair_device_up{pair="p", side="B", device="heater"}', values: 0x60}
    promql_expr_test:
      - {eval_time: 25s, expr: *firing, exp_samples: []}
      - eval_time: 35s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairDeviceDown", side="B"}', value: 1}

  - name: state not stored
    interval: 5s
    input_series:
      - {series: 'hotpair_problems{pair="p", side="A", kind="retained"}', values: 1x60}
    promql_expr_test:
      - {eval_time: 55s, expr: *firing, exp_samples: []}
      - eval_time: 65s
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairStateNotStored", side="A"}', value: 1}

  - name: a failed power command
    interval: 1m
    input_series:
      - {series: 'hotpair_ucr_power_failures_total{pair="p"}', values: 0x5 1x9}
    promql_expr_test:
      - {eval_time: 5m, expr: *firing, exp_samples: []}
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairPowerCommandFailing"}', value: 1}
      - {eval_time: 12m, expr: *firing, exp_samples: []}

  - name: restarting again and again
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{pair="p", side="A", job="hotpair"}', values: 1 1 2 2 3 3 4x9}
    promql_expr_test:
      - {eval_time: 5m, expr: *firing, exp_samples: []}
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="HotpairRestarting", side="A"}', value: 1}

  - name: an alert says where, and what to do
    interval: 5s
    input_series:
      - {series: 'hotpair_device_up{pair="p", side="B", device="heater"}', values: 0x60}
    alert_rule_test:
      - eval_time: 1m
        alertname: HotpairDeviceDown
        exp_alerts:
          - exp_labels: {severity: warning, pair: p, side: B, device: heater}
            exp_annotations:
              summary: "p: heater is down for side B"
              action: >-
                If it is down for both sides, check the device's power, address and cable. If for
                one, check that side's adapter and its branch of the bus.
