promised_add_folder(promisectl_process
  SOURCES answer_notices.cc child.cc command_handler.cc guardian.cc open_files.cc program.cc
    retry_list.cc spawn.cc stop_signals.cc
  PUBLIC promisectl_input)
