"""The ground side: command line, scene readers, simulators, station, reports and evaluation."""
