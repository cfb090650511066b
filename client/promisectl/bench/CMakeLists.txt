# Shared with the drivers of other systems in tests/benchmarks.
promised_add_folder(promised_tally
  SOURCES figures.cc tally.cc
  PUBLIC absl::statusor
  PRIVATE absl::str_format promised_messages)

promised_add_folder(promised_workloads
  SOURCES workloads.cc
  PUBLIC promised::client promised_tally
  PRIVATE promised_messages)
