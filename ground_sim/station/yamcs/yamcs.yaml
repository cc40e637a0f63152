services:
  - class: org.yamcs.http.HttpServer
    args:
      address: 127.0.0.1  # there are no users or passwords, and whoever reaches this can command
      port: {http_port}
dataDir: data
instances:
  - anchorline
secretKey: "{secret}"
