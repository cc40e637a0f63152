realtime:
  services:
    - class: org.yamcs.StreamTmPacketProvider
    - class: org.yamcs.StreamTcCommandReleaser
    - class: org.yamcs.tctm.StreamParameterProvider
    - class: org.yamcs.algorithms.AlgorithmManager
    - class: org.yamcs.parameter.LocalParameterManager
  config:
    subscribeAll: true
    alarm:
      eventServer: enabled  # each warning raises an alarm
      eventAlarmMinViolations: 1

# Yamcs uses these three to replay its archive.
Archive: &replay
  services:
    - class: org.yamcs.tctm.ReplayService
ArchiveRetrieval: *replay
ParameterArchive: *replay
