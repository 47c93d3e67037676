# A whole configuration. Put in your PCs' addresses; for another pair, add its three targets.
# The rules and the dashboard rely on the two job names and on the labels `pair` and `side`.
global:
  scrape_interval: 5s
  scrape_timeout: 4s
  evaluation_interval: 5s

rule_files:
  - hotpair.rules.yml

# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["127.0.0.1:9093"]

scrape_configs:
  - job_name: hotpair
    # If plant.toml gives a tls_cert:
    # scheme: https
    # tls_config: {ca_file: /etc/prometheus/hotpair.crt}
    # If its [access] has read = "token", a viewer's token:
    # authorization: {credentials_file: /etc/prometheus/hotpair.token}
    static_configs:
      - targets: ["127.0.0.1:9471"]
        labels: {pair: plant, side: A}
      - targets: ["127.0.0.1:9472"]
        labels: {pair: plant, side: B}

  # Remove this job if the arbiter is a UCR-2.
  - job_name: hotpair-arbiter
    static_configs:
      - targets: ["127.0.0.1:9470"]
        labels: {pair: plant}
