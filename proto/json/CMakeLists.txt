promised_add_folder(promised_json OBJECT
  SOURCES fields.cc reader.cc token_file.cc writer.cc
  PUBLIC promised_rules
  PRIVATE Boost::json)
