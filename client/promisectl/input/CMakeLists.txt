promised_add_folder(promisectl_input
  SOURCES arguments.cc command_line.cc id_list.cc invocation.cc line_input.cc operation_file.cc
    selection_arguments.cc value_arguments.cc write_arguments.cc
  PUBLIC promisectl_format
  PRIVATE CLI11::CLI11)
# CLI11 is slow to compile, above all with optimisation, and runs only once.
set_source_files_properties(command_line.cc PROPERTIES
  SKIP_UNITY_BUILD_INCLUSION ON SKIP_PRECOMPILE_HEADERS ON COMPILE_OPTIONS -O0
  COMPILE_DEFINITIONS PROMISED_VERSION="${PROJECT_VERSION}")
