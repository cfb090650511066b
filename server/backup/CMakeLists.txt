promised_add_folder(promised_backup
  SOURCES export_file.cc exporter.cc import.cc
  PUBLIC promised_store)
