promised_add_folder(promised_text OBJECT
  SOURCES input_file.cc text.cc text_input.cc
  PUBLIC absl::statusor absl::strings
  PRIVATE promised_messages)
