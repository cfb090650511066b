promised_add_folder(promised_commit
  SOURCES commit_loop.cc idle_workers.cc namespace_stats.cc namespaces.cc restore.cc
    retention.cc subscribers.cc
  PUBLIC promised_store)
