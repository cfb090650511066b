promised_add_folder(promised_client_worker OBJECT
  SOURCES heartbeat.cc heartbeat_sender.cc leases.cc outbox.cc task.cc worker.cc
  PUBLIC promised_client_api)
