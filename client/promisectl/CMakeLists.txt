add_executable(promisectl
  commands/access_commands.cc commands/apply_command.cc input/arguments.cc commands/bench_command.cc process/child.cc input/command_line.cc
  format/describe.cc commands/exec_command.cc commands/explain_command.cc format/explanation_formats.cc commands/export_command.cc
  process/guardian.cc input/id_list.cc input/invocation.cc main.cc commands/make_commands.cc input/operation_file.cc format/output.cc
  process/program.cc format/progress_line.cc format/queue_formats.cc commands/read_commands.cc commands/settle_commands.cc process/spawn.cc
  process/stop_signals.cc input/value_arguments.cc commands/wait_command.cc commands/work_command.cc commands/write.cc)
set_target_properties(promisectl PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
# CLI11 is slow to compile, above all with optimisation, and runs only once.
set_source_files_properties(input/command_line.cc PROPERTIES
  SKIP_UNITY_BUILD_INCLUSION ON COMPILE_OPTIONS -O0
  COMPILE_DEFINITIONS PROMISED_VERSION="${PROJECT_VERSION}")
target_link_libraries(promisectl
  PRIVATE promised_allocator promised::client promised_api promised_workloads absl::synchronization
          CLI11::CLI11 gRPC::gpr)
if(PROMISED_STATIC)
  target_link_options(promisectl PRIVATE -static-libstdc++ -static-libgcc)
endif()
