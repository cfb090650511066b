find_package(RocksDB CONFIG REQUIRED)
promised_add_proto(promised_stored promised/stored/stored.proto)

add_library(promised_stores STATIC
  codec.cc
  data_folder.cc
  memory_store.cc
  rocksdb_store.cc
  rocksdb_tables.cc)
target_link_libraries(promised_stores
  PUBLIC promised_engine
  PRIVATE promised_api promised_log promised_stored RocksDB::rocksdb-shared)
