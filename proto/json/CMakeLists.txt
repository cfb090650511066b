promised_add_folder(promised_json OBJECT
  SOURCES advance.cc fields.cc reader.cc token_file.cc writer.cc
  PUBLIC promised_rules
  PRIVATE Boost::json)
