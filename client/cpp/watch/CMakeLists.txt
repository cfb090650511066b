promised_add_folder(promised_client_watch OBJECT
  SOURCES subscriber.cc subscription.cc topic_feed.cc topic_reader.cc watch.cc
  PUBLIC promised_client_api)
