# The payload alone, for a sensor and a station on this machine. See docs/simulation.md.
name: anchorline
services:
  payload:
    image: anchorline:armv7
    pull_policy: never
    command: [payload, --config, /etc/payload.toml]
    cpus: 2
    mem_limit: 192m # the board's limit, and room for QEMU
    memswap_limit: 192m
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    ports:
      - 127.0.0.1:5570:5570 # frames
      - 127.0.0.1:5571:5571 # telemetry
      - 127.0.0.1:5572:5572 # commands
    volumes:
      - store:/store
      - ./compose-payload.toml:/etc/payload.toml:ro
volumes:
  store:
