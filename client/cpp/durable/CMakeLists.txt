promised_add_folder(promised_client_durable OBJECT
  SOURCES attempt.cc calls.cc check.cc context.cc execution.cc inbox.cc journal_copy.cc recorder.cc
    replay.cc run.cc serve.cc shelf.cc storable.cc undo.cc
  PUBLIC promised_client_worker)
