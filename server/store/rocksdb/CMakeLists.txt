find_package(RocksDB CONFIG REQUIRED)
promised_add_folder(promised_rocksdb
  SOURCES data_folder.cc database.cc headroom.cc journal_buffer.cc layout.cc lost_log_guard.cc
    namespace_state.cc obsolete_logs.cc options.cc pieces.cc reads.cc reclaimer.cc rocksdb_store.cc writes.cc
  PUBLIC promised_store
  PRIVATE $<IF:$<BOOL:${PROMISED_STATIC}>,RocksDB::rocksdb,RocksDB::rocksdb-shared>)
