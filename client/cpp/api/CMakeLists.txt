promised_add_folder(promised_client_api OBJECT
  SOURCES advance.cc callback_url.cc causes.cc client_options.cc coding.cc completion.cc
    connection.cc document.cc export.cc fetch.cc item.cc journal.cc list.cc operation.cc pipeline.cc
    queue.cc remote_error.cc schedule.cc send_key.cc snapshot.cc value.cc value_codec.cc
  PUBLIC promised_client_rpc)
