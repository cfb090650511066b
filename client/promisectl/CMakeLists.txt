add_executable(promisectl
  access_commands.cc apply_command.cc arguments.cc bench_command.cc child.cc command_line.cc
  describe.cc exec_command.cc explain_command.cc explanation_formats.cc export_command.cc
  guardian.cc id_list.cc invocation.cc main.cc make_commands.cc operation_file.cc output.cc
  program.cc progress_line.cc queue_formats.cc read_commands.cc settle_commands.cc spawn.cc
  stop_signals.cc value_arguments.cc wait_command.cc work_command.cc write.cc)
set_target_properties(promisectl PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
# CLI11 is slow to compile, above all with optimisation, and runs only once.
set_source_files_properties(command_line.cc PROPERTIES
  SKIP_UNITY_BUILD_INCLUSION ON COMPILE_OPTIONS -O0
  COMPILE_DEFINITIONS PROMISED_VERSION="${PROJECT_VERSION}")
target_link_libraries(promisectl
  PRIVATE promised_allocator promised::client promised_api promised_workloads absl::synchronization
          CLI11::CLI11 gRPC::gpr)
if(PROMISED_STATIC)
  target_link_options(promisectl PRIVATE -static-libstdc++ -static-libgcc)
endif()
