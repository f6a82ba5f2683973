apiVersion: 1

providers:
  - name: stream-poc
    folder: stream-poc
    type: file
    options:
      path: /etc/grafana/dashboards
