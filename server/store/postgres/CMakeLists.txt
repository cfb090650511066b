find_package(PostgreSQL REQUIRED)
promised_add_folder(promised_postgres
  SOURCES checkpointer.cc commit_notifier.cc connection.cc journal.cc journal_cache.cc
    journal_snapshot.cc load.cc pool.cc postgres_store.cc prefetched_reads.cc schema.cc tables.cc
    write_probe.cc writes.cc
  PUBLIC promised_store
  PRIVATE PostgreSQL::PostgreSQL)
