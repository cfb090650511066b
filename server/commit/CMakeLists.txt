promised_add_folder(promised_commit
  SOURCES ancestors.cc batch.cc batches_in_flight.cc commit_loop.cc deletion.cc hearing.cc
    idle_watches.cc idle_workers.cc job_queue.cc loop_state.cc migration.cc namespace_clock.cc
    namespace_stats.cc namespaces.cc prefetch.cc replica.cc restore.cc retention.cc run_batch.cc
    run_deletion.cc store_clock.cc subscribers.cc sweeper.cc syncer.cc tombstones.cc visit_queue.cc
  PUBLIC promised_store)
