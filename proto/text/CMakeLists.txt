promised_add_folder(promised_text OBJECT
  SOURCES body_text.cc input_file.cc text.cc text_input.cc
  PUBLIC absl::statusor absl::strings
  PRIVATE promised_messages absl::str_format)
