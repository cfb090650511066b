promised_add_folder(promisectl_process
  SOURCES child.cc guardian.cc program.cc spawn.cc stop_signals.cc
  PUBLIC promisectl_input)
