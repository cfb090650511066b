promised_add_proto(promised_stored promised/stored/stored.proto)
promised_add_folder(promised_store
  SOURCES codec.cc key_order.cc plain_record.cc memory_store.cc schedule_codec.cc store.cc
    term_index.cc topic_codec.cc
  PUBLIC promised_runtime
  PRIVATE promised_stored)

add_subdirectory(postgres)
add_subdirectory(rocksdb)
add_library(promised_stores INTERFACE)
target_link_libraries(promised_stores INTERFACE promised_postgres promised_rocksdb)
