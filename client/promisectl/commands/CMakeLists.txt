promised_add_folder(promisectl_commands
  SOURCES access_commands.cc advance_command.cc apply_command.cc bench_command.cc
    complete_command.cc exec_command.cc explain_command.cc export_command.cc list_command.cc
    make_commands.cc namespace_command.cc queue_command.cc read_commands.cc read_topic_command.cc
    run_commands.cc schedule_command.cc selection_commands.cc send_command.cc settle_commands.cc
    wait_command.cc work_command.cc write.cc
  PUBLIC promisectl_input
  PRIVATE promisectl_post promisectl_process promised_workloads)
