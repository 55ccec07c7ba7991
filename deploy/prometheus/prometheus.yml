global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files: [alerts.yml]

# One target for each site. A token is stored in its site's database, so a second site needs a
# job of its own, with the label job: csms on its target.
scrape_configs:
  - job_name: csms
    authorization:
      credentials_file: csms.token # A read-only token, in a file beside this one.
    static_configs:
      - targets: ["127.0.0.1:8000"]
        labels: {site: car-park}
