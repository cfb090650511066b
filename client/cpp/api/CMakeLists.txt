promised_add_folder(promised_client_api OBJECT
  SOURCES client_options.cc connection.cc export.cc fetch.cc operation.cc pipeline.cc
    remote_error.cc snapshot.cc value.cc value_codec.cc
  PUBLIC promised_client_rpc)
