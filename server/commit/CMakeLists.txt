promised_add_folder(promised_commit
  SOURCES ancestors.cc batch.cc commit_loop.cc deletion.cc hearing.cc idle_watches.cc
    idle_workers.cc job_queue.cc migration.cc namespace_stats.cc namespaces.cc prefetch.cc
    restore.cc retention.cc
    store_clock.cc subscribers.cc syncer.cc tombstones.cc visit_queue.cc
  PUBLIC promised_store)
