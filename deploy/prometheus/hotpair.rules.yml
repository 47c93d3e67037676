groups:
  - name: hotpair
    rules:
      # A master that only Prometheus cannot reach is vouched for by a ready standby.
      - alert: HotpairNoMaster
        expr: |
          group by (pair) (up{job="hotpair"})
          unless on (pair) hotpair_master == 1
          unless on (pair) (hotpair_failover_ready == 1 and on (pair) up{job="hotpair"} == 0)
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pair }}: no side is known to control the plant"
          action: >-
            Look at the plant first: its devices may be holding their last outputs. Then run
            `hotpair status` on either PC. Start a side that is down; if both run, check the
            arbiter and its cables.

      # The sides are scraped at different instants, so one round can show two across a failover.
      - alert: HotpairTwoMasters
        expr: sum by (pair) (hotpair_master) > 1
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pair }}: both sides say that they are master"
          action: >-
            Stop one side now with `systemctl stop`. Check that both are cabled to the same
            arbiter, and that no two pairs share a `pair` label in the scrape config.

      - alert: HotpairRivalOnBus
        expr: group by (pair) (hotpair_problems{kind="rival"} > 0)
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pair }}: the master heard another master on a bus"
          action: >-
            Writing stops while this goes on. Find what else transmits on that bus, such as a
            service laptop or a second copy of the program, and disconnect it.

      - alert: HotpairProgramFailed
        expr: max by (pair, side) (hotpair_program_failed) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pair }}: the program has failed on side {{ $labels.side }}"
          action: >-
            `hotpair status` names the line. If both sides have failed, the devices' fallbacks are
            in force: see to the plant, then mend the program and restart one side at a time.

      - alert: HotpairUnitFailed
        expr: group by (pair, side, name) (hotpair_unit_failed == 1)
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pair }}: unit {{ $labels.name }} has failed on side {{ $labels.side }}"
          action: >-
            `hotpair status` names the line. If it has failed on both sides, its devices have their
            fallbacks and the other units carry on. A command or a setting may mend it.

      # By point and not by reason: a changing reason must not restart the wait.
      - alert: HotpairOutputNotDelivered
        expr: group by (pair, device, point) (hotpair_output_failed == 1)
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pair }}: {{ $labels.device }}.{{ $labels.point }} has not arrived"
          action: >-
            The device may not be doing what the program wants, even if that is "off". Look at it
            first. `hotpair values` gives the reason.

      # A standby that is cut off has old alarms, so it counts only while no master is scraped.
      - alert: HotpairUrgentAlarm
        expr: |
          group by (pair, name, text) (
            hotpair_alarm{state=~"unacknowledged|latched|returned", priority=~"high|critical"}
            unless on (pair, side) (hotpair_master == 0 and on (pair) hotpair_master == 1)
          )
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pair }}: {{ $labels.name }}: {{ $labels.text }}"
          action: >-
            `hotpair alarms` and the page say what to do, and which alarm came first. Acknowledge it
            once you are seeing to it.

      - alert: HotpairAlarmUnattended
        expr: |
          group by (pair, name, text) (
            hotpair_alarm{state=~"unacknowledged|latched|returned", priority!~"high|critical"}
            unless on (pair, side) (hotpair_master == 0 and on (pair) hotpair_master == 1)
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pair }}: {{ $labels.name }}: {{ $labels.text }}"
          action: >-
            Nobody has acknowledged it in five minutes. `hotpair alarms` and the page say what to do.

      - alert: HotpairRedundancyLost
        expr: min by (pair) (hotpair_failover_ready) == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pair }}: a failover would not succeed"
          action: >-
            Leave the master alone. `hotpair status` lists the obstacles; clear them until it says
            that a failover would succeed.

      # One good scrape restarts the minute above. A failover or two makes fewer changes.
      - alert: HotpairRedundancyUnsteady
        expr: |
          min by (pair) (avg_over_time(hotpair_failover_ready[10m])) < 0.9
          and on (pair) max by (pair) (changes(hotpair_failover_ready[10m])) >= 6
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pair }}: a failover would succeed only part of the time"
          action: >-
            Run `hotpair status` until it lists an obstacle, and read `hotpair events`. Look for a
            peer link that loses packets, a loose cable or an overloaded standby.

      - alert: HotpairStateInDoubt
        expr: group by (pair, side) (hotpair_problems{kind="state_origin"} > 0)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pair }}: side {{ $labels.side }} says that changes may be lost"
          action: >-
            The plant runs on a state that is old, damaged or not the newest. `hotpair status` says
            which. Check the settings and the batch against `hotpair events`.

      - alert: HotpairUsersOutOfStep
        expr: |
          count by (pair) (group by (pair, users) (hotpair_users_info)) > 1
          or max by (pair) (hotpair_config_unreadable) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pair }}: a revoked token may still work on one side"
          action: >-
            The PCs have different users, or one plant.toml has an error. `hotpair users` says
            which. Give both PCs the same file; no restart is needed.

      - alert: HotpairArbiterLost
        expr: min by (pair, side) (hotpair_arbiter_link_up) == 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pair }}: side {{ $labels.side }} does not hear the arbiter"
          action: >-
            If it is one side, check its cable and adapter. If it is both, check the arbiter's power
            or service, and restart neither side: the master runs on its standby's consent alone.

      - alert: HotpairLinkDown
        expr: group by (pair, side) (hotpair_problems{kind=~"peer_link|address"} > 0)
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pair }}: side {{ $labels.side }} has lost one of its network links"
          action: >-
            `hotpair status` names the address. Check that cable, and that the PC has the address.

      - alert: HotpairManualMode
        expr: max by (pair) (hotpair_arbiter_status{bit="manual"}) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pair }}: the arbiter was left in manual mode"
          action: >-
            Nothing switches by itself. Once the work is done, go back to automatic mode at the
            arbiter's panel, or with `hotpair arbiter auto`.

      # A side that restarts misses changes of master; the software arbiter sees them all.
      - alert: HotpairFlapping
        expr: |
          max by (pair) (
            increase(hotpair_switchovers_total[15m]) or increase(hotpair_ucr_switches_total[15m])
          ) > 3.5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pair }}: the master changed four times or more in 15 minutes"
          action: >-
            `hotpair events` gives the cause of each change. Look for a loose cable or an overloaded
            PC. Manual mode holds the better side as master while you mend it.

      - alert: HotpairOverruns
        expr: sum by (pair, side) (increase(hotpair_cycle_overruns_total[5m])) > 5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pair }}: side {{ $labels.side }} is skipping cycles"
          action: >-
            On the dashboard, long cycles mean that the step is slow: shorten it or raise cycle_ms.
            Late cycles mean that the PC is busy: move other work off it.

      - alert: HotpairProgramMismatch
        expr: max by (pair) (hotpair_program_mismatch) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pair }}: the sides run different programs"
          action: >-
            A failover would change the program. Finish the rolling update, or put the old files
            back on the standby and restart it.

      - alert: HotpairForceLeftOn
        expr: max by (pair) (hotpair_forces) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pair }}: I/O has been forced for 30 minutes"
          action: >-
            `hotpair status` lists the forced points and `hotpair events` says when each was forced.
            If the work is done, run `hotpair release`.

      - alert: HotpairDeviceDown
        expr: min by (pair, side, device) (hotpair_device_up) == 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pair }}: {{ $labels.device }} is down for side {{ $labels.side }}"
          action: >-
            If it is down for both sides, check the device's power, address and cable. If for one,
            check that side's adapter and its branch of the bus.

      - alert: HotpairStateNotStored
        expr: group by (pair, side) (hotpair_problems{kind="retained"} > 0)
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pair }}: side {{ $labels.side }} cannot store its state"
          action: >-
            After a power cut it would start from an old copy. Free or replace the disk that holds
            /var/lib/hotpair.

      - alert: HotpairNotRecording
        expr: group by (pair, side) (hotpair_problems{kind="recording"} > 0)
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pair }}: side {{ $labels.side }} is not recording every cycle"
          action: >-
            Control goes on, but an incident could not be replayed from this side. `hotpair status`
            says why; most often the disk is full or slow.

      - alert: HotpairPowerCommandFailing
        expr: sum by (pair) (increase(hotpair_ucr_power_failures_total[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pair }}: the arbiter cannot switch output power"
          action: >-
            The master's outputs may have no power. `journalctl -u hotpair-arbiter` gives the
            command and its error.

      - alert: HotpairRestarting
        expr: changes(process_start_time_seconds{job=~"hotpair(-arbiter)?"}[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pair }}: {{ $labels.instance }} keeps restarting"
          action: >-
            systemd restarts it without limit, which can hide the cause. Read
            `journalctl -u 'hotpair*'` on that PC.

      - alert: HotpairUnreachable
        expr: up{job=~"hotpair(-arbiter)?"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pair }}: Prometheus cannot reach {{ $labels.instance }}"
          action: >-
            Run `systemctl status 'hotpair*'` on that PC. If all is running, check the network, and
            that its HTTP address is not loopback.
