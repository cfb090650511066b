find_package(PostgreSQL REQUIRED)
find_package(RocksDB CONFIG REQUIRED)
promised_add_proto(promised_stored promised/stored/stored.proto)

add_library(promised_stores STATIC
  codec.cc
  memory_store.cc
  postgres/connection.cc
  postgres/commit_notifier.cc
  postgres/prefetched_reads.cc
  postgres/pool.cc
  postgres/postgres_store.cc
  postgres/schema.cc
  postgres/tables.cc
  rocksdb/data_folder.cc
  rocksdb/database.cc
  rocksdb/layout.cc
  rocksdb/options.cc
  rocksdb/reads.cc
  rocksdb/rocksdb_store.cc
  rocksdb/journal_buffer.cc
  rocksdb/writes.cc)
target_link_libraries(promised_stores
  PUBLIC promised_engine
  PRIVATE promised_api promised_log promised_stored PostgreSQL::PostgreSQL
          $<IF:$<BOOL:${PROMISED_STATIC}>,RocksDB::rocksdb,RocksDB::rocksdb-shared>)
