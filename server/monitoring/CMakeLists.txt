promised_add_folder(promised_monitoring
  SOURCES metrics_text.cc readiness.cc
  PUBLIC promised_commit)
