promised_add_folder(promised_commit
  SOURCES commit_loop.cc idle_watches.cc idle_workers.cc namespace_stats.cc namespaces.cc restore.cc
    retention.cc store_clock.cc subscribers.cc visit_queue.cc
  PUBLIC promised_store)
