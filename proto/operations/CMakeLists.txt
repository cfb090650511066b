promised_add_folder(promised_operations OBJECT
  SOURCES operations.cc shared_fields.cc
  PUBLIC promised_json)
